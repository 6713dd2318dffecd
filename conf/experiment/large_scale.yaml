# @package _global_
# A million unknowns. A task takes up to 3 GB.
defaults:
  - override /matrix: lazy_gaussian
noise: [laplace]
snr_db: [0, 10, 20]
m: 500000
n: 1000000
trials: 2

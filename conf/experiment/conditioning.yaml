# @package _global_
# Where GAMP, and much later VAMP, stops working: one store for each condition number.
defaults:
  - override /matrix: conditioned
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      matrix.condition_number: 1,3,10,30,100,1000,10000,1000000,100000000
noise: [laplace]
solver: [noise_vamp, gamp]
snr_db: [30]
m: 250
n: 500
max_iter: 300
trials: 50

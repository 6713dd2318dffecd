# @package _global_
# Detecting 16-QAM from 128 users with 256 antennas, under impulsive noise.
defaults:
  - override /signal: qam16
noise: [impulsive]
solver: [lmmse, vamp, noise_vamp, learned_noise]
solvers:
  learned_noise: {_target_: pipeline.solvers.Vamp, noise: learn}
snr_db: [-10, -7.5, -5, -2.5, 0, 2.5, 5, 7.5, 10, 12.5, 15]
m: 256
n: 128
trials: 2000
until:
  errors: 100

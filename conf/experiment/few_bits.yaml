# @package _global_
# Sparse recovery from 1 to 5 bits a measurement, under impulsive noise: one store for each.
defaults:
  - override /sensor: adc
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sensor.bits: 1,2,3,4,5
noise: [impulsive]
solver: [bussgang, biht, vamp, noise_vamp, blind_vamp]
snr_db: [10]
rho: [0.9]
m: 1000
n: 1000
max_iter: 300
trials: 20

# @package _global_
# 16-QAM from 8 users at 64 antennas with converters of 1 to 4 bits, under impulsive noise.
defaults:
  - override /signal: qam16
  - override /sensor: adc
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sensor.bits: 1,2,3,4
noise: [impulsive]
solver: [bussgang, vamp, noise_vamp]
snr: nominal
snr_db: [-10, -5, 0, 5]
m: 64
n: 8
draws: 100
trials: 10

# @package _global_
# Bit error rates of QPSK over 8 x 4 Rayleigh channels, under impulsive noise.
defaults:
  - override /signal: qpsk
noise: [impulsive]
solver: [lmmse, vamp, entrywise_vamp, search_vamp, map]
snr_db: [-15, -12, -9, -6, -3, 0, 3, 6, 9, 12, 15, 18, 21, 24, 27, 30]
m: 8
n: 4
snr: nominal
draws: 10000
trials: 1000
until:
  errors: 100

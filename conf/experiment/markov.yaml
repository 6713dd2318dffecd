# @package _global_
# What knowing the memory of bursty noise gains: 30% of the samples lie in bursts 13 dB up.
noise: [markov]
noises:
  markov: {weights: [0.7, 0.3], variances: [1, 20], memory: 0.95}
solver: [vamp, memoryless_vamp, noise_vamp]
snr_db: [0, 5, 10, 15, 20]
rho: [0.9]
m: 250
n: 500
snr: nominal
trials: 50

# @package _global_
# What knowing the memory of bursty noise gains: 40% of the samples lie in bursts 30 dB up.
noise: [markov]
noises:
  markov: {weights: [0.6, 0.4], variances: [1, 1000], memory: 0.95}
solver: [vamp, memoryless_vamp, noise_vamp]
snr_db: [-5, 0, 5, 10, 15, 20]
rho: [0.9]
m: 250
n: 500
snr: nominal
trials: 100

# @package _global_
# Where binary noise can be removed exactly.
noise: [binary]
solver: [noise_vamp]
rho: [0.74, 0.76, 0.78, 0.8, 0.82, 0.84, 0.86, 0.88, 0.9, 0.92]
snr_db: [-4, -2, 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
trials: 20

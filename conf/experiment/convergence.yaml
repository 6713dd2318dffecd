# @package _global_
# The error after each iteration.
noise: [laplace, binary]
solver: [vamp, noise_vamp, gamp]
snr_db: [10]
history: true
max_iter: 50
trials: 50

# @package _global_
# Against GAMP, lassos with their best penalty, and an oracle. Needs the sklearn extra.
noise: [laplace, impulsive]
solver: [vamp, noise_vamp, blind_vamp, gamp, lasso, robust_lasso, oracle]
snr_db: [0, 5, 10, 15, 20]
m: 250
n: 500
trials: 30

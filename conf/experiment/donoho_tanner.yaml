# @package _global_
# Noiseless recovery over m/n and the share of non-zeros: one store for each m. Needs the sklearn extra.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      m: 80,120,160,200,240,280,320
n: 400
noise: [gaussian]
snr_db: [.inf]
solver: [lasso, noise_vamp]
rho: [0.3, 0.325, 0.35, 0.375, 0.4, 0.425, 0.45, 0.475, 0.5, 0.525, 0.55, 0.575, 0.6, 0.625, 0.65,
  0.675, 0.7, 0.725, 0.75, 0.775, 0.8, 0.82, 0.84, 0.86, 0.88, 0.9, 0.915, 0.93, 0.94, 0.95, 0.96, 0.97,
  0.98]
max_iter: 500
trials: 40

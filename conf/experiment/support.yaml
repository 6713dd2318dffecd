# @package _global_
# Which entries of x are found, under impulsive noise.
noise: [impulsive]
solver: [vamp, noise_vamp, blind_vamp]
snr_db: [-10, -5, 0, 5, 10, 15, 20]
m: 250
n: 500
metrics:
  missed: {_target_: pipeline.metrics.missed_entries, threshold: 0.1}
  spurious: {_target_: pipeline.metrics.false_entries, threshold: 0.1}

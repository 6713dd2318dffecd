# @package _global_
# What assuming the wrong noise costs.
noise: [gaussian, laplace, impulsive]
solver: [vamp, noise_vamp, assume_laplace, assume_student_t, blind_vamp]
solvers:
  assume_laplace: {_target_: pipeline.solvers.Vamp, noise: laplace}
  assume_student_t: {_target_: pipeline.solvers.Vamp, noise: student_t}
snr_db: [0, 5, 10, 15, 20]
m: 250
n: 500
max_iter: 300 # learning takes longer
trials: 50

# @package _global_
# What knowing, or learning, a heavy-tailed noise is worth.
noise: [impulsive, class_a, student_t, cauchy, alpha_stable]
solver: [vamp, noise_vamp, blind_vamp]
snr_db: [0, 5, 10, 15, 20, 25, 30]
m: 250
n: 500
max_iter: 300 # learning takes longer
trials: 50

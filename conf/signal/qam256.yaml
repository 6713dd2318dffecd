# @package _global_
# Complex, of unit power.
signal: {_target_: pipeline.priors.QAM, order: 256}
rho: [0.0] # above 0, a symbol is absent (zero) with this probability
noise: [gaussian, impulsive] # Laplace noise has no complex form

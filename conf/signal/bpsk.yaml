# @package _global_
# Plus or minus 1, over complex channels and noise like the other modulations.
signal: {_target_: pipeline.priors.PSK, order: 2}
complex: true
rho: [0.0] # above 0, a symbol is absent (zero) with this probability
noise: [gaussian, impulsive] # Laplace noise has no complex form

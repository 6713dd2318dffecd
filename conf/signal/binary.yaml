# @package _global_
# Plus or minus 1.
signal: {_target_: pipeline.priors.Alphabet, points: [-1, 1]}
rho: [0.0] # above 0, a symbol is absent (zero) with this probability

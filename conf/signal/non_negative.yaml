# Zero with probability rho, otherwise exponential.
_target_: pipeline.priors.NonNegative
scale: 1.0

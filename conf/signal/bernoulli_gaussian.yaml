# Zero with probability rho, otherwise Gaussian.
_target_: pipeline.priors.BernoulliGaussian
variance: 1.0

# Distributed as gaussian, but never formed.
_target_: pipeline.matrices.LazyGaussian

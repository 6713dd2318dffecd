# Independent N(0, 1/n) entries.
_target_: pipeline.matrices.Gaussian

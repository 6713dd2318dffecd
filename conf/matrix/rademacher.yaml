# Independent random signs.
_target_: pipeline.matrices.Rademacher

# Gaussian entries; columns i and j have correlation^|i-j|.
_target_: pipeline.matrices.Correlated
correlation: 0.5

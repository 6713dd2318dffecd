# Haar factors, and singular values in a geometric series.
_target_: pipeline.matrices.Conditioned
condition_number: 100

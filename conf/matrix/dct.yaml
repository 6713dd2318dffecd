# A randomly signed and subsampled cosine transform, never formed.
_target_: pipeline.matrices.Dct

# Clipping on each axis, at so many nominal standard deviations of A x + w.
_target_: pipeline.sensors.nominal.Saturation
level: 1.0

# A uniform quantiser on each axis, with the best step for a Gaussian input of the nominal power.
_target_: pipeline.sensors.nominal.Adc
bits: 3

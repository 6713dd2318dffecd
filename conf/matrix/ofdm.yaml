# @package _global_
# One OFDM block through a new Rayleigh multipath channel. The noise is added in time.
matrix: {_target_: pipeline.matrices.Ofdm, taps: 5}
m: 256 # tones, and time samples
n: 176 # tones that carry data; the others are null, at the edges of the band
noise: [gaussian, impulsive] # Laplace noise has no complex form

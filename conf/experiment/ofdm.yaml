# @package _global_
# QPSK on 176 of 256 OFDM tones, with impulses 20 and 30 dB above the background, and with none.
defaults:
  - override /matrix: ofdm
  - override /signal: qpsk
noises:
  mixture:
    {_target_: pipeline.priors.GaussianMixture, weights: [0.9, 0.07, 0.03], variances: [1, 100, 1000]}
noise: [mixture, gaussian]
solver: [lmmse, clipping, blanking, noise_vamp, blind_vamp]
snr: background
snr_db: [5, 10, 15, 20, 25, 30, 35]
draws: 500
trials: 10

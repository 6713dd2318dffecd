defaults:
  - _self_
  - catalogue
  - matrix: gaussian
  - signal: bernoulli_gaussian
  - sensor: none
  - cluster: local
  - experiment: paper

# Grid axes: a value or a list. More values, or more trials, extend a store.
noise: [laplace, binary] # labels from the catalogue `noises`
snr_db: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
rho: [0.95] # the probability that an entry of x is zero
solver: [vamp, noise_vamp] # labels from the catalogue `solvers`
trials: 100

# Stop each point by itself, with `trials` as the cap. A stricter rule extends a store.
until:
  errors: null # after this many problems with a symbol error
  precision: null # once its 95% interval is within this share of its mean
  skip: null # leave out the SNRs above a point with no errors; null: only under Gaussian noise

# Settings: a different value makes a different store.
seed: 0
m: 500 # A is m x n
n: 1000
# realised: each w is scaled to meet the SNR. nominal: the noise has a fixed scale. background: the
# same, but only the narrowest component of a mixture counts.
snr: realised
draws: 1 # independent problems that one cell averages
complex: false # complex A, x and w; a complex signal implies it
max_iter: 100
tol: 0.005 # stop once a step is this share of the estimate's own error; 0 runs every iteration
precision: mixed # or double
history: false # also store the NRMSE at every iteration
soft: false # also store gmi: the information per bit in each solver's LLRs

# These never change results.
out: null # the run's folder; by default outputs/<experiment>, plus any overridden settings
report: true

# If the code or data behind stored cells has changed.
on_change: refuse # or recompute those cells, or keep them

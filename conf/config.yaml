defaults:
  - _self_
  - catalogue
  - matrix: gaussian
  - signal: bernoulli_gaussian
  - cluster: local
  - experiment: paper

# Grid axes: a value or a list. More values, or more trials, extend a store.
noise: [laplace, binary] # labels from the catalogue `noises`
snr_db: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]
rho: [0.95] # the probability that an entry of x is zero
solver: [vamp, noise_vamp] # labels from the catalogue `solvers`
trials: 100

# Settings: a different value makes a different store.
seed: 0
m: 500 # A is m x n
n: 1000
complex: false # complex A, x and w; a complex signal implies it
max_iter: 100
tol: 0.005 # stop once a step is this share of the estimate's own error; 0 runs every iteration
precision: mixed # or double
history: false # also store the NRMSE at every iteration

# These never change results.
out: null # the run's folder; by default outputs/<experiment>, plus any overridden settings
report: true

# If your own module or data file has changed since its cells were stored.
on_change: refuse # or recompute those cells, or keep them

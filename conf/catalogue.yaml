# @package _global_
# A label maps to a class and its arguments. A sweep scales each noise to meet the SNR.
noises:
  gaussian: {_target_: pipeline.priors.Gaussian}
  laplace: {_target_: pipeline.priors.Laplace, loc: 0.0}
  binary: {_target_: pipeline.priors.Binary}
  uniform: {_target_: pipeline.priors.Uniform}
  impulsive: {_target_: pipeline.priors.Impulsive, probability: 0.1, ratio_db: 30.0}
  sparse_outliers: {_target_: pipeline.priors.SparseOutliers, probability: 0.1}
  class_a: {_target_: pipeline.priors.ClassA, overlap: 0.1, background: 0.01}
  student_t: {_target_: pipeline.priors.StudentT, df: 3.0}
  cauchy: {_target_: pipeline.priors.Cauchy}
  alpha_stable: {_target_: pipeline.priors.AlphaStable, alpha: 1.5}
  markov: {_target_: pipeline.priors.MarkovMixture} # takes weights, variances and memory
  recording: {_target_: pipeline.priors.Recording, path: null}

solvers:
  vamp: {_target_: pipeline.solvers.Vamp, noise: gaussian}
  noise_vamp: {_target_: pipeline.solvers.Vamp}
  blind_vamp: {_target_: pipeline.solvers.Vamp, signal: learn, noise: learn}
  entrywise_vamp: {_target_: pipeline.solvers.Vamp, form: entrywise}
  memoryless_vamp: {_target_: pipeline.solvers.MemorylessVamp}
  auto_vamp: {_target_: pipeline.solvers.Auto}
  gamp: {_target_: pipeline.solvers.Gamp, damping: 0.8}
  lmmse: {_target_: pipeline.solvers.Lmmse}
  blanking: {_target_: pipeline.solvers.Blanking}
  clipping: {_target_: pipeline.solvers.Clipping}
  bussgang: {_target_: pipeline.solvers.Bussgang}
  biht: {_target_: pipeline.solvers.Biht}
  lasso: {_target_: pipeline.solvers.Lasso}
  robust_lasso: {_target_: pipeline.solvers.RobustLasso}
  oracle: {_target_: pipeline.solvers.Oracle}
  search_vamp: {_target_: pipeline.solvers.SearchVamp}
  map: {_target_: pipeline.solvers.Map}

# Every entry is called as metric(x_hat, problem), and becomes a variable of the store.
metrics: {}

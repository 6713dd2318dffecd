# PBS jobs through dask-jobqueue. Jobs that end or expire are replaced.
kind: pbs
workers: 4 # in all
cores: 1 # a job; it runs cores / threads workers
memory: 4GB # a job
walltime: "01:00:00" # a job
queue: null
account: null
threads: 1 # BLAS threads a task; more help only a few huge trials, and can change the rounding
timeout: 86400 # seconds to go without any worker
options: {} # further arguments of dask_jobqueue.PBSCluster, such as interface
cell_timeout: null # seconds after which a cell fails

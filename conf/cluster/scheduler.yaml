# A running Dask scheduler. Dask's own TLS settings apply.
kind: scheduler
address: null # tcp://HOST:PORT or tls://HOST:PORT
scheduler_file: null # or the file that `dask scheduler` or dask-mpi wrote
threads: 1 # BLAS threads a task; more help only a few huge trials, and can change the rounding
timeout: 120 # seconds to go without any worker
cell_timeout: null # seconds after which a cell fails

# Worker processes on this machine, on loopback only.
kind: local
workers: null # by default as many as the usable cores and the memory allow
threads: 1 # BLAS threads a task; more help only a few huge trials, and can change the rounding
timeout: 120 # seconds to go without any worker
address: null # needs cluster=scheduler
cell_timeout: null # seconds after which a cell fails

# This process, with no Dask: for debugging and small runs.
kind: inline
threads: 1 # BLAS threads a task; more help only a few huge trials, and can change the rounding
cell_timeout: null # seconds after which a cell fails

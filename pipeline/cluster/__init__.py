"""Running tasks in this process or on Dask. No other package imports Dask."""

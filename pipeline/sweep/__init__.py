"""Settings -> grid -> tasks -> Dask -> store. ``pipeline.run`` is the way in."""

"""Driving a run: what is left to do, progress and commits. ``pipeline.run`` is the way in."""

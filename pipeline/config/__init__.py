"""Hydra's words become frozen, checked jobs. No other package imports Hydra."""

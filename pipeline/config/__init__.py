"""Turning Hydra overrides into frozen, validated jobs. No other package imports Hydra."""

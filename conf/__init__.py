"""The Hydra configuration, shipped as the package ``pipeline.conf``."""

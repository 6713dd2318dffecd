"""State evolution: the algorithm's errors in the limit of large matrices."""

from pipeline.theory.evolution import Prediction, recovery_threshold, state_evolution

__all__ = ["Prediction", "recovery_threshold", "state_evolution"]

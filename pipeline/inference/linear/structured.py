"""Choosing the linear step of the scalar form from the structure that a matrix declares."""

from collections.abc import Callable
from typing import Any

from pipeline.inference.linear import LinearStep
from pipeline.inference.linear.ofdm import OfdmStep
from pipeline.inference.linear.scalar import ScalarStep
from pipeline.matrices.operator import Operator

_STEPS: dict[str, Callable[[float], LinearStep[Any]]] = {
    "general": ScalarStep,
    "ofdm": OfdmStep,
}


def step_for(matrix: Operator, tol: float) -> LinearStep[Any]:
    """Return the step for a matrix's ``structure``, in a run with this tolerance."""
    return _STEPS[matrix.structure](tol)

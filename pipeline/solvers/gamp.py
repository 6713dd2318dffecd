"""GAMP as an entry of a sweep's catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.errors import check_number
from pipeline.inference.gamp import GampIteration
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices import Ensemble
from pipeline.matrices.operator import Operator
from pipeline.solvers.base import IntervalSolver, Truth


@dataclass(frozen=True)
class Gamp(IntervalSolver):
    """GAMP with the true priors. ``damping`` is the weight of each new message.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=laplace", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=gamp"])
        outputs/paper/m=30,n=60: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    damping: float = 0.8

    stacks = gives_llrs = True

    def __post_init__(self) -> None:
        check_number("damping", self.damping, above=0, at_most=1)

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        return "true" if ensemble.independent else None

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        return GampIteration(matrix, problems, self.damping).estimates(stop)

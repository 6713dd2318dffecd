"""The paper's algorithm under a noise with memory that it is not told of."""

from dataclasses import dataclass, replace

from pipeline.arrays import Array
from pipeline.inference.problem import Problem
from pipeline.matrices import Ensemble
from pipeline.priors import Prior
from pipeline.priors.traits import marginal
from pipeline.solvers.base import Truth
from pipeline.solvers.vamp import Vamp


@dataclass(frozen=True)
class MemorylessVamp(Vamp):
    """VAMP that is told only the marginal prior of the noise, and takes its entries as independent.

    Under a noise whose entries are independent it is ``Vamp``.

    Example:
        >>> from pipeline import run
        >>> small = ["m=30", "n=60", "noise=markov", "snr_db=20", "trials=1", "cluster=inline"]
        >>> results = run([*small, "solver=memoryless_vamp", "out=memoryless"])
        memoryless: ...
        >>> bool(results.nrmse.item() < 0.2)
        True
    """

    def predicted_by(self, ensemble: Ensemble) -> str | None:
        kind = super().predicted_by(ensemble)
        return "marginal" if kind == "true" else kind

    def check_sensed_noise(self, noise: Prior) -> None:
        """Accept any noise, since its marginal prior is all that is used."""

    def assume(self, y: Array, truth: Truth) -> Problem:
        problem = super().assume(y, truth)
        return replace(problem, noise=marginal(problem.noise))

"""Detection problems that share their priors."""

from typing import NamedTuple, Self

import numpy as np

from pipeline.arrays import Array
from pipeline.detection.demapping import Demapper
from pipeline.detection.likelihood import Likelihood
from pipeline.inference.problem import Problem, for_rows
from pipeline.matrices.operator import Operator
from pipeline.priors.traits import unscale


class Links(NamedTuple):
    """Problems y = A x + scale · w, a row each. The likelihood is that of w."""

    matrix: Operator
    y: Array
    scales: Array
    demapper: Demapper
    likelihood: Likelihood

    @classmethod
    def of(cls, matrix: Operator, problem: Problem) -> Self:
        """Return the rows of one ``Problem`` of a solver's batch."""
        y, (unit, factor) = np.atleast_2d(problem.y), unscale(problem.noise)
        scales = np.broadcast_to(factor, len(y))[:, None]
        own = for_rows(matrix, [problem])
        return cls(own, y, scales, Demapper(problem.signal), Likelihood(unit))

    def take(self, rows: Array) -> Self:
        """Return some of the problems."""
        return self._replace(
            matrix=self.matrix.take(rows), y=self.y[rows], scales=self.scales[rows]
        )

    def residuals(self, x: Array) -> Array:
        """Return the w that a candidate for each problem implies."""
        return (self.y - self.matrix.forward(x)) * (1 / self.scales)

    def scaled(self) -> tuple[Array, Array]:
        """Return every A, as an array, and every y, both divided by the scale of their noise."""
        return self.matrix.dense() * (1 / self.scales[..., None]), self.y * (1 / self.scales)

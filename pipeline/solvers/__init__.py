"""``solve`` for one's own data, and the solvers that a sweep compares."""

from pipeline.errors import ConvergenceWarning, DataWarning
from pipeline.fitting.api import Estimate, solve
from pipeline.solvers.gamp import Gamp
from pipeline.solvers.lasso import Lasso, RobustLasso
from pipeline.solvers.lmmse import Lmmse
from pipeline.solvers.oracle import Oracle
from pipeline.solvers.vamp import Auto, Vamp

__all__ = [
    "Auto",
    "ConvergenceWarning",
    "DataWarning",
    "Estimate",
    "Gamp",
    "Lasso",
    "Lmmse",
    "Oracle",
    "RobustLasso",
    "Vamp",
    "solve",
]

"""``solve`` and ``detect`` for one's own data, and the solvers that a sweep compares."""

from pipeline.errors import ConvergenceWarning, DataWarning
from pipeline.fitting.api import Estimate, solve
from pipeline.solvers.biht import Biht
from pipeline.solvers.bussgang import Bussgang
from pipeline.solvers.detectors import Map, SearchVamp
from pipeline.solvers.gamp import Gamp
from pipeline.solvers.lasso import Lasso, RobustLasso
from pipeline.solvers.limiters import Blanking, Clipping
from pipeline.solvers.lmmse import Lmmse
from pipeline.solvers.memoryless import MemorylessVamp
from pipeline.solvers.oracle import Oracle
from pipeline.solvers.receiver import Detection, detect
from pipeline.solvers.vamp import Auto, Vamp

__all__ = [
    "Auto",
    "Biht",
    "Blanking",
    "Bussgang",
    "Clipping",
    "ConvergenceWarning",
    "DataWarning",
    "Detection",
    "Estimate",
    "Gamp",
    "Lasso",
    "Lmmse",
    "Map",
    "MemorylessVamp",
    "Oracle",
    "RobustLasso",
    "SearchVamp",
    "Vamp",
    "detect",
    "solve",
]

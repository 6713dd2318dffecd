"""The search: which candidates are tried for one right-hand side, in which order, and until when.

``search`` is the way in. Each design gets runs of VAMP from several starts, and a baseline that
cannot diverge: a regression or a ridge if it is dense, and a lasso if it is matrix-free.
Those ignore a sensor, so ``sensed`` puts runs in their place.
"""

from dataclasses import replace

from pipeline.fitting.candidate import Candidate, Target
from pipeline.fitting.design import DenseDesign, Design, MatrixFreeDesign
from pipeline.fitting.runs import Pending
from pipeline.fitting.search.dense import DenseSearch
from pipeline.fitting.search.matrix_free import MatrixFreeSearch
from pipeline.fitting.search.sensed import SensedSearch
from pipeline.fitting.selection import CandidateRecord, Selection


def search(
    design: Design, target: Target, remark: str | None
) -> Pending[tuple[Candidate, list[CandidateRecord]]]:
    """Return the chosen candidate, and the record of all that were tried, with any remark on it."""
    selection = Selection(design, target)
    if isinstance(design, DenseDesign):
        order = SensedSearch if target.intervals else DenseSearch
        best = yield from order(design, target, selection).best()
    else:
        assert isinstance(design, MatrixFreeDesign)
        best = MatrixFreeSearch(design, target, selection).best()
    if remark:
        selection.note(best, remark)
    best = replace(best, converged=False) if best.is_ambiguous else best
    return best, selection.records(best)

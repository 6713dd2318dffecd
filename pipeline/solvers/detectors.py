"""The detectors that score candidates by the true likelihood: exact MAP, and VAMP with a search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Array
from pipeline.detection.demapping import Demapper, SoftEstimates
from pipeline.detection.enumeration import MAX_CANDIDATES, enumerate_posterior
from pipeline.detection.links import Links
from pipeline.detection.search import can_search, is_sure, screen, search_posterior
from pipeline.detection.sensed import enumerate_intervals
from pipeline.errors import InputError
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors.base import Discrete, Prior
from pipeline.priors.density import check_density
from pipeline.priors.traits import check_independent, name_of, unscale
from pipeline.sensors.mixture import mixture_of
from pipeline.solvers.base import IntervalSolver, Truth
from pipeline.solvers.vamp import Vamp

_FIRST_STAGE = Vamp(form="entrywise")
_FOR_COUPLED = "Use entrywise_vamp, which allows for that."
# Behind a sensor, a problem in doubt is enumerated if that takes at most so many probabilities of
# intervals, which is some tens of milliseconds.
_MOST_INTERVALS = 2**18


class _LikelihoodDetector(IntervalSolver):
    """The base of the solvers that need an alphabet and the density of the noise."""

    needs_dense = stacks = gives_llrs = True

    def check_signal(self, signal: Prior, n: int) -> None:
        if not isinstance(signal, Discrete):
            raise InputError(
                f"It detects symbols, but {type(signal).__name__} has none. Use a signal from an"
                " alphabet, such as QPSK."
            )
        check_independent(signal, _FOR_COUPLED)

    def check_noise(self, noise: Prior) -> None:
        check_independent(noise, _FOR_COUPLED)
        check_density(noise)


def _enumerated(matrix: Operator, problem: Problem) -> tuple[Array, Array, Array | None]:
    """Return the posterior means, the decisions and the LLRs from a sum over all candidates."""
    if not problem.intervals:
        links = Links.of(matrix, problem)
        return links.demapper.decide(enumerate_posterior(links))
    demapper, rows = Demapper(problem.signal), np.arange(problem.y.size // matrix.shape[0])
    return demapper.decide(enumerate_intervals(matrix, problem, demapper, rows))


@dataclass(frozen=True)
class Map(_LikelihoodDetector):
    """The exact bitwise maximum a posteriori detector, which makes the fewest bit errors.

    It sums the posterior over all candidates for x, of which there may be up to 2²⁰. Its x is the
    posterior mean. Symbols with no bit labels are decided by their own posterior.

    Example:
        >>> from pipeline import run
        >>> small = ["m=8", "n=4", "signal=qpsk", "snr_db=30", "trials=5", "cluster=inline"]
        >>> results = run([*small, "solver=map", "out=optimum"])
        optimum: ...
        >>> float(results.ber.max())
        0.0
    """

    def check_signal(self, signal: Prior, n: int) -> None:
        super().check_signal(signal, n)
        order = len(np.unique(signal.symbols))  # type: ignore[attr-defined]
        if n * np.log2(order) > np.log2(MAX_CANDIDATES):
            raise InputError(
                f"It would enumerate {order}^{n} candidates, and its limit is {MAX_CANDIDATES:,}."
                " Use search_vamp in its place, or a smaller n or alphabet."
            )

    def check_sensed_noise(self, noise: Prior) -> None:
        if mixture_of(noise).is_fitted:
            raise InputError(
                f"Behind a sensor, {name_of(noise)} is replaced by a fitted mixture, so the"
                " detector would not be exact. Use search_vamp."
            )

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        x, decided, llrs = zip(*(_enumerated(matrix, each) for each in problems), strict=True)
        ones = np.ones(sum(map(len, x)), int)
        llr = np.vstack(llrs) if stop.soft else None
        return SoftEstimates(
            np.vstack(x), ones == 1, ones, ones == 0, unbiased=np.vstack(decided), llr=llr
        )


@dataclass(frozen=True)
class SearchVamp(_LikelihoodDetector):
    """Entrywise VAMP and then, for the problems left in doubt, a search by the true likelihood.

    A problem counts as converged if VAMP converged or the search resolved its posterior. Behind a
    sensor the search is an enumeration, and problems that are too large for it keep VAMP's answer.

    Example:
        >>> from pipeline import run
        >>> small = ["m=8", "n=8", "signal=qam16", "snr_db=30", "trials=5", "cluster=inline"]
        >>> results = run([*small, "solver=search_vamp", "out=searched"])
        searched: ...
        >>> float(results.ber.max())
        0.0
    """

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        found = _FIRST_STAGE.solve_batch(matrix, problems, truths, replace(stop, soft=True))
        assert found.extrinsic
        decisions, llrs, end = [], [], 0
        for problem in problems:
            links = Links.of(matrix, problem)
            own = slice(end, end := end + len(links.y))
            seen = Gaussians(*(each[own] for each in found.extrinsic))
            check = is_sure if problem.intervals else screen
            decided, is_clear = check(links, seen, found.converged[own], found.iterations[own])
            decisions.append(decided)
            if stop.soft:
                llrs.append(links.demapper.demap(seen))
            rows = np.flatnonzero(~is_clear)
            if rows.size and (searched := _searched(matrix, problem, links, seen, rows)):
                log_posterior, is_resolved = searched
                found.x[own][rows], decided[rows], llr = links.demapper.decide(log_posterior)
                found.converged[own][rows] |= is_resolved
                if stop.soft:
                    llrs[-1][rows] = llr
        fields = vars(found) | {"unbiased": np.vstack(decisions), "extrinsic": None}
        return SoftEstimates(**fields, llr=np.vstack(llrs) if stop.soft else None)


def _searched(
    matrix: Operator, problem: Problem, links: Links, seen: Gaussians, rows: Array
) -> tuple[Array, Array] | None:
    """Return some rows' log-posteriors and which are resolved, or None if that costs too much."""
    if not problem.intervals:
        return search_posterior(links.take(rows), seen.keep(rows)) if can_search(links) else None
    (m, n), kinds = matrix.shape, len(mixture_of(unscale(problem.noise)[0]).weights)
    if len(links.demapper.symbols) ** n * m * kinds > _MOST_INTERVALS:
        return None
    return enumerate_intervals(matrix, problem, links.demapper, rows), np.ones(len(rows), bool)

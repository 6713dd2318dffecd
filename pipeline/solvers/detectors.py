"""The detectors that score candidates by the true likelihood: exact MAP, and VAMP with a search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.detection.demapping import SoftEstimates
from pipeline.detection.enumeration import MAX_CANDIDATES, enumerate_posterior
from pipeline.detection.links import Links
from pipeline.detection.search import can_search, screen, search_posterior
from pipeline.errors import InputError
from pipeline.inference.messages import Gaussians
from pipeline.inference.problem import Estimates, Problem, Stopping
from pipeline.matrices.operator import Operator
from pipeline.priors.base import Discrete, Prior
from pipeline.priors.density import check_density
from pipeline.priors.traits import check_independent
from pipeline.solvers.base import Solver, Truth
from pipeline.solvers.vamp import Vamp

_FIRST_STAGE = Vamp(form="entrywise")
_FOR_COUPLED = "Use entrywise_vamp, which allows for that."


class _LikelihoodDetector(Solver):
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

    def solve_batch(
        self, matrix: Operator, problems: Sequence[Problem], truths: Sequence[Truth], stop: Stopping
    ) -> Estimates:
        parts = [Links.of(matrix, problem) for problem in problems]
        answers = (links.demapper.decide(enumerate_posterior(links)) for links in parts)
        x, decided, llrs = zip(*answers, strict=True)
        ones = np.ones(sum(map(len, x)), int)
        llr = np.vstack(llrs) if stop.soft else None
        return SoftEstimates(
            np.vstack(x), ones == 1, ones, ones == 0, unbiased=np.vstack(decided), llr=llr
        )


@dataclass(frozen=True)
class SearchVamp(_LikelihoodDetector):
    """Entrywise VAMP and then, for the problems left in doubt, a search by the true likelihood.

    A problem counts as converged if VAMP converged or the search resolved its posterior.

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
        for links in (Links.of(matrix, problem) for problem in problems):
            own = slice(end, end := end + len(links.y))
            seen = Gaussians(*(each[own] for each in found.extrinsic))
            decided, rows = screen(links, seen, found.converged[own], found.iterations[own])
            decisions.append(decided)
            if stop.soft:
                llrs.append(links.demapper.demap(seen))
            if rows.size and can_search(links):
                log_posterior, is_resolved = search_posterior(links.take(rows), seen.keep(rows))
                found.x[own][rows], decided[rows], llr = links.demapper.decide(log_posterior)
                found.converged[own][rows] |= is_resolved
                if stop.soft:
                    llrs[-1][rows] = llr
        fields = vars(found) | {"unbiased": np.vstack(decisions), "extrinsic": None}
        return SoftEstimates(**fields, llr=np.vstack(llrs) if stop.soft else None)

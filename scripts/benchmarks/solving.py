"""The speed of the solver, in this process."""

import tempfile
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.measuring import array_peak, interleaved, model_of
from benchmarks.peers import Textbook, Vampyre, has_vampyre
from pipeline import solve
from pipeline.arrays import Array
from pipeline.inference.problem import Stopping
from pipeline.priors import Laplace
from pipeline.simulation.metrics import Metrics
from pipeline.simulation.model import Model, Point
from pipeline.simulation.predictions import Predictor
from pipeline.simulation.problems import Block, ProblemSet
from pipeline.simulation.trial import run_cells
from pipeline.store.schema import EXACT

_EQUAL_ITERATIONS, _PAPER_ITERATIONS, _LONGEST_SEARCH = 15, 100, 40


@cache
def _peers() -> dict[str, Any]:
    return {"textbook": Textbook} | ({"vampyre": Vampyre} if has_vampyre() else {})


def _ours(model: Model, number: int) -> Metrics:
    return run_cells(model, np.arange(model.grid.points) + number * model.grid.points)


def trial() -> None:
    """a default trial (44 solves, drawing and factorising included) against one SVD"""
    mixed, double = model_of(), model_of("precision=double")
    m, n = mixed.m, mixed.n
    matrix = np.random.default_rng(0).standard_normal((m, n))
    single = matrix.astype("f4")
    other = single.T.copy()
    seconds = interleaved(
        {
            "svd": lambda _: np.linalg.svd(matrix, full_matrices=False),
            "mixed": partial(_ours, mixed),
            "double": partial(_ours, double),
            "apart": partial(_ours, replace(mixed, separate_points=True)),
            "product": lambda _: other @ single,
        },
        30,
    )
    print(f"SVD {seconds['svd']:.3f} s")
    for name in ("mixed", "double"):
        print(f"precision={name}: {seconds[name]:.3f} s, {seconds[name] / seconds['svd']:.2f} SVDs")
    print(f"each point apart, as under until: {seconds['apart'] / seconds['mixed']:.1f} x")
    iterations = np.mean([_ours(mixed, k).iterations.sum() for k in range(10)])
    work = m * m * n + 8 / 3 * m**3 + iterations * 4 * m * (m + n)  # Gram, reduction, products
    rate, peak = work / seconds["mixed"] / 1e9, 2 * m * n * n / seconds["product"] / 1e9
    print(f"{iterations / mixed.grid.points:.1f} iterations a solve")
    print(f"{rate:.0f} GFLOP/s, {rate / peak:.0%} of the single-precision product's {peak:.0f}")


def own_matrix() -> None:
    """a default trial on a 2000 x 4000 file that is factorised already, against a drawn matrix"""
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/A.npy", np.random.default_rng(0).standard_normal((2000, 4000)))
        fixed = model_of("matrix=file", f"matrix.path={folder}/A.npy")
    drawn, cells = model_of("m=2000", "n=4000"), fixed.grid.points * fixed.stack_trials
    _ours(fixed, 0)
    seconds = interleaved(
        {
            "drawn": partial(_ours, drawn),
            "file": lambda k: run_cells(fixed, np.arange(cells) + k * cells),
        },
        5,
    )
    each = seconds["file"] / fixed.stack_trials
    print(f"file {each:.2f} s, gaussian {seconds['drawn']:.2f} s: {each / seconds['drawn']:.2f} x")


def _errors(
    peer: Any, model: Model, number: int, counts: Sequence[int], path: bool = False
) -> Array:
    """Run a whole trial on a peer. Return each cell's last NRMSE or, with ``path``, all."""
    drawn = ProblemSet(model, [Block(number)])
    matrix = drawn.matrix.one(0).dense()
    solver, errors = peer(matrix), []
    for point, count in zip(model.grid.locate(np.arange(model.grid.points)), counts, strict=True):
        y, truth = drawn.problem(point)
        problem = model.solvers[point.solver].pose(y, truth)
        with warnings.catch_warnings(action="ignore"):
            iterates = deque(
                solver.iterates(y, problem.signal, problem.noise, count), None if path else 1
            )
        errors.append(
            np.linalg.norm((np.array(iterates) - truth.x) @ matrix.T, axis=1)
            / drawn.signal(point.rho)[2][0]
        )
    return np.array(errors)


def _enough(path: Array, target: float) -> int:
    """The fewest iterations to come within 1% of our error or, failing that, of its own best."""
    goal = 1.01 * max(target, EXACT, np.nanmin(path))
    return int(np.argmax(path <= goal)) + 1


def rivals() -> None:
    """a trial against a textbook loop and vampyre"""
    print(
        f"{'':44}seconds    ratio   mean NRMSE: Laplace vamp, noise_vamp; binary vamp, noise_vamp"
    )
    for m, rounds in ((100, 9), (500, 3), (2000, 1)):
        _compare(model_of(f"m={m}", f"n={2 * m}"), _peers(), rounds)


def _compare(model: Model, peers: dict[str, Any], rounds: int) -> None:
    cells = model.grid.points
    fixed = replace(model, stop=Stopping(_EQUAL_ITERATIONS, 0))
    equal = f"{_EQUAL_ITERATIONS} iterations"
    runs: dict[str, Any] = {
        "vampbench, equal accuracy": lambda k: _ours(model, k).nrmse,
        f"vampbench, {equal}": lambda k: _ours(fixed, k).nrmse,
    }
    for name, peer in peers.items():
        # A peer is told in advance how many iterations each cell needs, which favours it.
        counts = [
            list(
                map(
                    _enough,
                    _errors(peer, model, k, [_LONGEST_SEARCH] * cells, True),
                    _ours(model, k).nrmse,
                )
            )
            for k in range(rounds)
        ]
        runs[f"{name}, equal accuracy"] = lambda k, p=peer, c=counts: _errors(p, model, k, c[k])
        for count in (_EQUAL_ITERATIONS, _PAPER_ITERATIONS)[: 1 + (model.m <= 500)]:
            runs[f"{name}, {count} iterations"] = partial(
                _errors, peer, model, counts=[count] * cells
            )
    errors: dict[str, list[Array]] = {name: [] for name in runs}

    def keep(name: str, number: int) -> None:
        errors[name].append(runs[name](number))

    seconds = interleaved({name: partial(keep, name) for name in runs}, rounds)
    peaks = {name: array_peak(partial(run, 0)) for name, run in runs.items() if "accuracy" in name}
    print(f"{model.m} x {model.n}")
    for name in runs:
        ours = seconds[f"vampbench, {equal if name.endswith(equal) else 'equal accuracy'}"]
        means = np.reshape(errors[name], (rounds, 2, -1, 2)).mean((0, 2)).ravel()
        peak = f"{peaks[name]:.0f} MB" if name in peaks else ""
        shown = "  ".join(f"{value:8.3g}" for value in means)
        print(
            f"  {name:32}{peak:>8} {seconds[name]:8.3f} {seconds[name] / ours:8.1f}   {shown}",
            flush=True,
        )


class _Call:
    """One problem, and each rival's way to solve it from scratch."""

    def __init__(self, model: Model, number: int, point: Point) -> None:
        drawn = ProblemSet(model, [Block(number)])
        self.matrix = drawn.matrix.one(0).dense()
        y, self.truth = drawn.problem(point)
        self.problem: Any = model.solvers[point.solver].pose(y, self.truth)
        self.counts: dict[str, int] = {}
        target = self.error(self.iterates("solve")[-1])
        for name in _peers():
            self.counts[name] = _enough(
                np.array(list(map(self.error, self.iterates(name)))), target
            )

    def iterates(self, name: str) -> list[Array]:
        y, signal, noise = self.problem.y, self.problem.signal, self.problem.noise
        if name == "solve":
            return [solve(self.matrix, y, signal=signal, noise=noise).x]
        count = self.counts.get(name, _LONGEST_SEARCH)
        with warnings.catch_warnings(action="ignore"):
            return list(_peers()[name](self.matrix).iterates(y, signal, noise, count))

    def error(self, x: Array) -> float:
        return float(
            np.linalg.norm(self.matrix @ (x - self.truth.x))
            / np.linalg.norm(self.matrix @ self.truth.x)
        )


def single_solve() -> None:
    """one call of solve at 500 x 1000 and 10 dB, with given priors; medians over 15 problems"""
    model, names = model_of(), ["solve", *_peers()]

    def run(calls: list[_Call], name: str, number: int) -> Array:
        return calls[number].iterates(name)[-1]

    for noise, solver in (("laplace", "vamp"), ("laplace", "noise_vamp"), ("binary", "noise_vamp")):
        calls = [_Call(model, k, Point(noise, 10.0, 0.95, solver)) for k in range(15)]
        seconds = interleaved({name: partial(run, calls, name) for name in names}, len(calls))
        for name in names:
            error = np.median([call.error(call.iterates(name)[-1]) for call in calls])
            ratio = seconds[name] / seconds["solve"]
            print(
                f"{noise} {solver:11}{name:9}"
                f"{seconds[name]:7.3f} s{ratio:6.1f} x   NRMSE {error:.3g}"
            )

    drawn = ProblemSet(model, [Block(0)])
    matrix = drawn.matrix.one(0).dense()
    y, truth = drawn.problem(Point("laplace", 10.0, 0.95, "noise_vamp"))
    scale = float(np.abs(truth.w).mean())
    seconds = interleaved(
        {
            "closed": lambda _: solve(matrix, y, signal=truth.signal, noise=Laplace(scale)),
            "scipy": lambda _: solve(matrix, y, signal=truth.signal, noise=stats.laplace(0, scale)),
            "blind": lambda _: solve(matrix, y),
        },
        15,
    )
    print(f"scipy.stats.laplace costs {seconds['scipy'] / seconds['closed']:.1f} x the closed form")
    print(f"learning both priors costs {seconds['blind'] / seconds['closed']:.1f} x")


def theory() -> None:
    """state evolution's share of the default run"""
    model = model_of()
    points = np.arange(model.grid.points)
    seconds = interleaved(
        {"theory": lambda _: Predictor(model)(points), "trial": partial(_ours, model)}, 7
    )
    share = seconds["theory"] / (model.grid.trials * seconds["trial"])
    print(f"{seconds['theory']:.2f} s, {share:.1%} of the time of {model.grid.trials} trials")

"""What the kernel is given, and the arrays in which it keeps the problems that are in its lanes.

Each problem is scaled so that the prior variance of x is 1, and so is the power that the NumPy loop
calls ``power``: that of y and of the prior's A x. Single precision then serves data of any scale.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Array
from pipeline.kernel.lanes import WIDTH, LaneArray

RUNNING, CONVERGED, UNCONVERGED, DIVERGED, HANDED_BACK = range(5)
"""How a problem stands. One that is handed back is for the NumPy loop to solve from the start."""


class Rules(NamedTuple):
    """The NumPy loop's settings and constants, which are explained where it defines them."""

    max_iter: float
    tol: float
    exact: float
    anneals: float
    damping: float
    """The weight of a new message, or 0 for the default schedule."""
    first_weight: float
    last_weight: float
    damping_iterations: float
    variance_floor: float
    least_row_gain: float
    least_share: float
    least_pivot: float
    least_to_w: float
    least_alpha: float
    most_widening: float
    cooling: float
    undecided: float
    undecided_after_impulse: float
    impulse: float
    moving: float
    iterations_per_step_to_go: float
    most_steps_to_go: float
    diverged: float
    diverged_at_end: float


class Alphabet(NamedTuple):
    """The prior of x, in units of its standard deviation."""

    unit: float
    """That standard deviation."""
    mean: complex
    """A float for real data."""
    symbols: Array
    """The points in the units of the data, in double precision."""
    points: Array
    levels: Array
    """The values of each part if the points are their product, in that order. Else it is empty."""
    log_weights: Array
    """Those of the levels if there are any, and else of the points."""


class Mixture(NamedTuple):
    """The Gaussians of the prior of w, in units of its standard deviation."""

    unit: float
    """That standard deviation, for a noise scale of 1."""
    log_weights: Array
    variances: Array
    means: Array


class Problems(NamedTuple):
    """The problems to solve, a row each, in double precision."""

    matrices: Array
    owners: Array
    """The number of each problem's matrix."""
    y: Array
    noise_scales: Array


class Answers(NamedTuple):
    """The arrays for the results, with a row a problem. Those that are not wanted are empty."""

    x: Array
    outcomes: Array
    iterations: Array
    to_x_mean: Array
    to_x_var: Array
    iterates: Array
    """It has the iteration on its first axis."""


class Message(NamedTuple):
    """A mean and a variance for each entry."""

    mean: LaneArray
    var: LaneArray


class Posterior(NamedTuple):
    """A denoiser's answer to a message (r, t), in terms that lose no digits to cancellation."""

    mean: LaneArray
    slope: LaneArray
    """(mean − r) / t."""
    alpha: LaneArray
    """Its variance over t."""
    removed: LaneArray
    """1 − alpha."""


class Variable(NamedTuple):
    """The messages of x or of w."""

    size: int
    sent: Message
    """From the denoiser to the linear step: the NumPy loop's ``from_x`` or ``from_w``."""
    received: Message
    """From the linear step to the denoiser: its ``to_x`` or ``to_w``."""
    posterior: Posterior
    new: Message
    """What is to be sent in the next iteration."""
    work: LaneArray

    @classmethod
    def of(cls, size: int, is_complex: bool) -> "Variable":
        """Return new arrays for so many entries."""

        def field() -> LaneArray:
            return LaneArray(size, is_complex=is_complex)

        sent, received, new = (Message(field(), LaneArray(size)) for _ in range(3))
        posterior = Posterior(field(), field(), LaneArray(size), LaneArray(size))
        return cls(size, sent, received, posterior, new, LaneArray(size))


class State(NamedTuple):
    """All that is kept of the problems in the lanes, and the work arrays of an iteration."""

    half: float
    """The factor in a Gaussian's log density, −half |v|² / variance: ½, or 1 if complex."""
    rows: Array
    """Each lane's problem, or −1."""
    taken: Array
    """One number: the problems that have entered a lane."""
    columns: LaneArray
    """A, transposed."""
    y: LaneArray
    gain: LaneArray
    noise_scale: LaneArray
    x: Variable
    w: Variable
    nearest: LaneArray
    """For each entry of x, the number of its likeliest symbol."""
    offset: LaneArray
    """Its posterior mean less that symbol, so that a sure symbol is returned exactly."""
    last_mean: LaneArray
    last_var: LaneArray
    iteration: LaneArray
    is_hot: LaneArray
    outcome: LaneArray
    basis: LaneArray
    """The columns that the linear step orthogonalises."""
    leverages: LaneArray
    pivots: LaneArray
    row: LaneArray
    shares: LaneArray
    """For each Gaussian in the prior of w, its probability and its precision."""
    scores: LaneArray

    @classmethod
    def of(cls, m: int, n: int, components: int, is_complex: bool) -> "State":
        """Return empty lanes for m x n problems whose noise has so many Gaussians."""
        return cls(
            half=1.0 if is_complex else 0.5,
            rows=np.full(WIDTH, -1),
            taken=np.zeros(1, int),
            columns=LaneArray(n, m, is_complex=is_complex),
            y=LaneArray(m, is_complex=is_complex),
            gain=LaneArray(),
            noise_scale=LaneArray(),
            x=Variable.of(n, is_complex),
            w=Variable.of(m, is_complex),
            nearest=LaneArray(n),
            offset=LaneArray(n, is_complex=is_complex),
            last_mean=LaneArray(n, is_complex=is_complex),
            last_var=LaneArray(),
            iteration=LaneArray(),
            is_hot=LaneArray(),
            outcome=LaneArray(),
            basis=LaneArray(n + 2, m + n, is_complex=is_complex),
            leverages=LaneArray(m + n),
            pivots=LaneArray(2, n),
            row=LaneArray(n, is_complex=is_complex),
            shares=LaneArray(2, components),
            scores=LaneArray(components, is_complex=is_complex),
        )

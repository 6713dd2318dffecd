"""The interface of an ensemble of random matrices, and its partial implementations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from pipeline.arrays import Array, row_power
from pipeline.matrices.dense import Dense
from pipeline.matrices.operator import Operator
from pipeline.matrices.spectrum import Spectrum, marchenko_pastur
from pipeline.matrices.stack import Stack

# An ensemble's gains are first estimated from about this many entries. The bounds on the number of
# matrices serve huge and tiny ones. All three decide a nominal SNR's problems, so they must stay.
_SAMPLED_ENTRIES, _MIN_SAMPLED, _MAX_SAMPLED = 2**20, 4, 4096


class Ensemble(ABC):
    """A distribution of matrices.

    Example:
        >>> from pipeline.matrices import Rademacher
        >>> ensemble: Ensemble = Rademacher()
        >>> matrix = ensemble.draw(np.random.default_rng(0), 40, 80, is_complex=False, mixed=False)
        >>> matrix.shape, round(ensemble.spectrum(40, 80).gain, 6)
        ((40, 80), 1.0)
    """

    shared: ClassVar[bool] = True
    """Whether one drawn operator serves all the cells of a trial."""

    independent: ClassVar[bool] = False
    """Whether the entries are independent, which GAMP's theory needs."""

    is_complex = False
    """Whether its matrices are complex even with ``complex=false``."""

    stacks_large = False
    """Whether matrices too large for blocks of several draws are still solved in stacks.

    That pays if ``join`` forms no array, and a product is so quick that Python's overhead counts.
    """

    tells_alphabet = False
    """Whether a solver that would learn the signal's prior is told it, if that is an alphabet."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        """Draw an m x n matrix. ``mixed`` allows single precision where it is safe."""

    def spectrum(self, m: int, n: int) -> Spectrum | None:
        """Return the spectrum for state evolution, or None where that does not apply."""
        return None

    def numbers(self, m: int, n: int, iterations: int) -> float:
        """Return the peak memory, in doubles, of drawing and factorising one real matrix."""
        return 1.5 * m * n + 3 * min(m, n) ** 2

    def check(self, m: int, n: int) -> None:  # noqa: B027
        """Raise InputError if this ensemble has no matrices of size m x n."""

    def entries(self, m: int, n: int) -> int:
        """Return how many numbers describe one drawn matrix.

        A cell's draws are grouped into blocks by this size, and a block shares one random stream.
        So changing it changes the problems that a seed gives.
        """
        return m * n

    def stored(self, first: int, count: int, is_complex: bool, mixed: bool) -> Operator | None:
        """Return the matrices of ``count`` problems from number ``first`` on, if they are given.

        An ensemble that draws its matrices returns None.
        """
        return None

    @property
    def is_fixed(self) -> bool:
        """Whether all problems have the same matrix."""
        return False

    def draw_stack(
        self, rng: np.random.Generator, count: int, m: int, n: int, is_complex: bool
    ) -> Operator:
        """Draw ``count`` matrices from one random stream, as a stack."""
        return self.join([self.draw(rng, m, n, is_complex, False) for _ in range(count)])

    def join(self, parts: Sequence[Operator]) -> Operator:
        """Return drawn matrices, or stacks of them, as one stack."""
        return Stack(np.concatenate([part.dense().reshape(-1, *part.shape) for part in parts]))

    def gains(self, m: int, n: int, is_complex: bool) -> tuple[float, float]:
        """Return E‖A x‖² / m for white x of unit power, and for x = 1.

        By default this is a quick estimate from a few matrices, which a sweep checks on more.
        """
        rng = np.random.default_rng(0)
        count = min(max(_SAMPLED_ENTRIES // (m * n), _MIN_SAMPLED), _MAX_SAMPLED)
        drawn = (self.draw(rng, m, n, is_complex, False) for _ in range(count))
        pairs = [(each.gain, row_power(each.forward(np.ones((1, n)))).item()) for each in drawn]
        white, constant = np.mean(pairs, 0).tolist()
        return white, constant


class Normalised(Ensemble):
    """The base of ensembles that are scaled so that E‖A‖²_F = m.

    Both gains are then 1, provided that the columns are uncorrelated.
    """

    def gains(self, m: int, n: int, is_complex: bool) -> tuple[float, float]:
        return 1.0, 1.0


class Sampled(Normalised):
    """The base of ensembles that draw a whole stack of matrices as one array."""

    @abstractmethod
    def _sample(self, rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
        """Draw matrices along the last two axes."""

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        return Dense(self._sample(rng, (m, n), is_complex), mixed)

    def draw_stack(
        self, rng: np.random.Generator, count: int, m: int, n: int, is_complex: bool
    ) -> Operator:
        return Stack(self._sample(rng, (count, m, n), is_complex))


class Independent(Normalised):
    """The base of ensembles whose entries are independent, with mean 0 and variance 1/n."""

    independent = True

    def spectrum(self, m: int, n: int) -> Spectrum:
        return marchenko_pastur(m, n)

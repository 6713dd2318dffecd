"""An OFDM link through a Rayleigh multipath channel, applied by FFTs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Array, abs2, standard_normal
from pipeline.errors import InputError, check_number
from pipeline.matrices.base import Normalised
from pipeline.matrices.operator import Operator


@dataclass(frozen=True)
class Ofdm(Normalised):
    """The m time samples of one OFDM block, whose n middle tones carry x. The others are null.

    Each matrix has a new channel of ``taps`` independent Rayleigh taps of equal power, within the
    cyclic prefix. A = Fᴴ diag(h), where F has the data tones' rows of the unitary DFT, in order of
    frequency, and h is the channel's response at them. E|h|² is m / n.

    Example:
        >>> A = Ofdm(taps=3).draw(np.random.default_rng(0), 8, 6, True, False).dense()
        >>> (abs(np.fft.fft(A, axis=0)) > 1e-9).argmax(0)  # each column's tone
        array([5, 6, 7, 0, 1, 2])
    """

    taps: int = 5

    is_complex = stacks_large = True
    # A receiver knows its constellation. Without it, only the null tones would show an impulse.
    tells_alphabet = True

    def __post_init__(self) -> None:
        check_number("taps", self.taps, at_least=1, whole=True)

    def check(self, m: int, n: int) -> None:
        if n > m:
            raise InputError(
                f"matrix=ofdm has m tones, of which n carry data, so n={n} must not exceed m={m}."
            )
        if self.taps > m:
            raise InputError(f"matrix.taps={self.taps} is longer than a block of m={m}. Lower it.")

    def numbers(self, m: int, n: int, iterations: int) -> float:
        return 4 * m

    def entries(self, m: int, n: int) -> int:
        return n

    def draw(
        self, rng: np.random.Generator, m: int, n: int, is_complex: bool, mixed: bool
    ) -> Operator:
        return self.draw_stack(rng, 1, m, n, is_complex).one(0)

    def draw_stack(
        self, rng: np.random.Generator, count: int, m: int, n: int, is_complex: bool
    ) -> Operator:
        taps = standard_normal(rng, (count, self.taps), True) * (m / (n * self.taps)) ** 0.5
        return OfdmChannel(_data_tones(np.fft.fft(taps, m), n), m)

    def join(self, parts: Sequence[Any]) -> Operator:
        return OfdmChannel(np.vstack([part.response for part in parts]), parts[0].shape[0])


def _data_tones(tones: Array, n: int) -> Array:
    """Return the n tones around frequency 0, from the lowest up, out of all in the FFT's order."""
    return np.concatenate([tones[..., tones.shape[-1] - n // 2 :], tones[..., : n - n // 2]], -1)


class OfdmChannel(Operator):
    """The operator of ``Ofdm``. It is a stack if ``response`` has a row for each matrix."""

    is_complex, structure = True, "ofdm"

    def __init__(self, response: Array, m: int) -> None:
        from scipy import fft

        self._fft, self.response, self.shape = fft, response, (m, response.shape[-1])
        self.is_stack, self.count = response.ndim > 1, response.size // response.shape[-1]

    def take(self, rows: Array) -> Operator:
        return self._subset(rows)

    def one(self, row: int) -> Operator:
        return self._subset(row)

    def _subset(self, rows: Array | int) -> Operator:
        """Return the stack's matrices at an index, or else this one matrix."""
        if not self.is_stack:
            return self
        return OfdmChannel(self.response[rows], self.shape[0])._part_of(self)

    @cached_property
    def eigenvalues(self) -> Array:
        """The power gain of each data tone, |h|²."""
        return abs2(self.response)

    @cached_property
    def gain(self) -> Any:
        gain = self.eigenvalues.sum(-1, keepdims=True) / self.shape[0]
        return gain if self.is_stack else gain.item()

    def modulate(self, data: Array) -> Array:
        """Return the time samples that have these values on the data tones, and 0 on the others."""
        (m, n), tones = self.shape, np.zeros((*data.shape[:-1], self.shape[0]), complex)
        tones[..., m - n // 2 :], tones[..., : n - n // 2] = (
            data[..., : n // 2],
            data[..., n // 2 :],
        )
        return self._fft.ifft(tones, norm="ortho", overwrite_x=True)

    def demodulate(self, samples: Array) -> Array:
        """Return the values of time samples on the data tones."""
        return _data_tones(self._fft.fft(samples, norm="ortho"), self.shape[1])

    def forward(self, x: Array) -> Array:
        return self.modulate(x * self.response)

    def adjoint(self, u: Array) -> Array:
        return self.demodulate(u) * self.response.conj()

    def dense(self) -> Array:
        return self.modulate(np.eye(self.shape[1])).T * self.response[..., None, :]

    def resolve(self, residual: Array, vx: Array, vw: Array) -> tuple[Array, Array]:
        tones = self.demodulate(residual)
        solved = tones * (1 / (vx * self.eigenvalues + vw))
        u = self.modulate(solved - tones * (1 / vw)) + residual * (1 / vw)  # null tones hold only w
        return u, solved * self.response.conj()

    def resolution(self, vx: Array, vw: Array) -> Array:
        return vx * self.eigenvalues / (vx * self.eigenvalues + vw)

"""Hard decisions among an alphabet's symbols, their Gray labels, and error rates."""

from functools import cached_property

import numpy as np

from pipeline.arrays import Array, abs2
from pipeline.errors import InputError
from pipeline.priors.base import Discrete

_BLOCK = 2**18  # entries x symbols at a time, which bounds the memory of the distances
# An estimate within half the least distance between symbols is decided rightly. This is the
# square of that half, less a margin so that ties are still checked.
_SAFE_FRACTION = 0.2499
# How closely symbols must lie on a grid (decimals of the largest) or on a circle (relative radius)
# to be labelled as one. Both allow for points that were typed with few digits.
_GRID_DECIMALS, _CIRCLE_TOLERANCE = 4, 1e-2


class Constellation:
    """A set of symbols, with minimum-distance decisions among them.

    A tie between the symbol that was sent and another counts as an error. ``first_angle`` is where
    the labels of symbols on a circle start.
    """

    def __init__(self, symbols: Array, first_angle: float = -np.pi) -> None:
        self.symbols, self._first_angle = np.unique(symbols), first_angle

    @classmethod
    def of(cls, signal: Discrete) -> "Constellation":
        """Return the constellation of a prior. PSK is labelled from the angle 0, as is usual."""
        return cls(signal.symbols, getattr(signal, "_first_angle", -np.pi))

    @cached_property
    def _safe_squared_distance(self) -> float:
        """The squared distance within which every estimate is decided rightly."""
        gaps = (
            abs2(self.symbols[k + 1 :] - each).min() for k, each in enumerate(self.symbols[:-1])
        )
        return _SAFE_FRACTION * min(gaps, default=np.inf)

    @cached_property
    def labels(self) -> Array | None:
        """Each symbol's Gray label, along each axis of a grid or around a circle.

        On a grid they are the labels of 3GPP TS 38.211, with the first bit the most significant.
        It is None for any other shape, and if the number of symbols is not a power of two.
        """
        symbols, count = self.symbols, len(self.symbols)
        if count < 2 or count & (count - 1):
            return None
        sizes = np.abs(symbols)
        column, row = (
            np.unique((part / sizes.max()).round(_GRID_DECIMALS), return_inverse=True)[1]
            for part in (symbols.real, symbols.imag)
        )
        if (column.max() + 1) * (row.max() + 1) == count:
            return _interleaved_gray(column, row)
        if np.allclose(sizes, sizes[0], rtol=_CIRCLE_TOLERANCE, atol=0):
            angles = np.angle(symbols)
            return _gray(np.argsort(np.argsort(angles + 2 * np.pi * (angles < self._first_angle))))
        return None

    def check_labels(self) -> None:
        """Raise InputError if the symbols have no bit labels."""
        if self.labels is None:
            count, cause = len(self.symbols), "they lie neither on a grid nor on a circle"
            cause = f"{count} is not a power of two" if count & (count - 1) else cause
            raise InputError(
                f"The signal's {count} symbols have no bit labels, since {cause}. Use QAM, PSK or"
                " PAM with 2, 4, 8, ... symbols, and rho=0."
            )

    @cached_property
    def bits(self) -> Array:
        """The bits of each symbol's label, a row each. The symbols must have labels."""
        assert self.labels is not None
        return self.labels[:, None] >> np.arange(len(self.symbols).bit_length() - 2, -1, -1) & 1

    @cached_property
    def by_label(self) -> Array:
        """The symbols in the order of their labels, which they must have."""
        return self.symbols[np.lexsort(self.bits.T[::-1])]

    def modulate(self, bits: Array) -> Array:
        """Return the symbols whose labels are the bits along the last axis."""
        return self.by_label[bits @ (1 << np.arange(bits.shape[-1]))[::-1]]

    def nearest(self, values: Array) -> Array:
        """Return the index of the symbol that is nearest to each value."""
        flat, size = values.ravel(), max(_BLOCK // len(self.symbols), 1)
        parts = np.split(flat, range(size, len(flat), size))
        found = [abs2(part[:, None] - self.symbols).argmin(1) for part in parts]
        return np.concatenate(found).reshape(values.shape)

    def wrong_decisions(self, estimates: Array, sent: Array) -> tuple[Array, Array, Array]:
        """Return the wrong decisions' flat positions, and the sent and decided symbols' indices."""
        to_check = np.flatnonzero(abs2(estimates - sent) > self._safe_squared_distance)
        estimates, sent = estimates.ravel()[to_check, None], sent.ravel()[to_check, None]
        sent_index, decided_index = self.nearest(sent[:, 0]), np.zeros(len(to_check), int)
        is_wrong, size = np.zeros(len(to_check), bool), max(_BLOCK // len(self.symbols), 1)
        for part in (slice(first, first + size) for first in range(0, len(to_check), size)):
            distances = abs2(estimates[part] - self.symbols)
            at_sent = np.arange(len(distances)), sent_index[part]
            to_sent, distances[at_sent] = distances[at_sent], np.inf
            decided_index[part], is_wrong[part] = distances.argmin(1), distances.min(1) <= to_sent
        return to_check[is_wrong], sent_index[is_wrong], decided_index[is_wrong]

    def error_rates(self, estimates: Array, sent: Array) -> tuple[Array, Array]:
        """Return each row's symbol error rate, and its bit error rate or, with no labels, NaN."""
        positions, sent_index, decided_index = self.wrong_decisions(estimates, sent)
        count, n = sent.shape
        symbols = np.bincount(positions // n, minlength=count) / n
        if self.labels is None:
            return symbols, np.full(count, np.nan)
        flipped = np.bitwise_count(self.labels[sent_index] ^ self.labels[decided_index])
        bits_in_row = n * np.log2(len(self.symbols))
        return symbols, np.bincount(positions // n, flipped, count) / bits_in_row


def _interleaved_gray(*axes: Array) -> Array:
    """Return the labels of a grid's points, from their ranks along each axis.

    Each axis has the complement of the reflected Gray code, and their bits alternate.
    """
    labels, widths = np.zeros_like(axes[0]), [int(ranks.max()).bit_length() for ranks in axes]
    for place in range(max(widths)):
        for ranks, width in zip(axes, widths, strict=True):
            if place < width:
                labels = 2 * labels + (~_gray(ranks) >> (width - 1 - place) & 1)
    return labels


def _gray(ranks: Array) -> Array:
    """Return the reflected binary (Gray) code of each integer."""
    return ranks ^ (ranks >> 1)

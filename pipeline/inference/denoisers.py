"""Denoising a batch whose rows have different priors."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from pipeline.arrays import Array, as_double
from pipeline.errors import InputError
from pipeline.inference.grouping import InitialGroups, LearnedGroups
from pipeline.inference.initial import InitialMixture, InitialNoise, InitialSignal
from pipeline.inference.learning import LearnedMixture, LearnedNoise, LearnedSignal
from pipeline.inference.messages import Gaussians
from pipeline.priors.base import Distribution, Prior
from pipeline.priors.gaussian import Gaussian, shrink
from pipeline.priors.traits import Scaled, denoise_scaled, moments, unscale, width

_LEARNERS: dict[type, type] = {
    InitialSignal: LearnedSignal,
    InitialNoise: LearnedNoise,
    InitialGroups: LearnedGroups,
}


class Denoiser(Protocol):
    """Denoises some rows of a batch."""

    def start(self) -> Gaussians:
        """Return each row's prior mean and variance, as columns."""

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Return the posterior."""

    def keep(self, rows: Array) -> None:
        """Drop all rows but these."""

    def prior(self, row: int) -> Prior:
        """Return the prior of one row."""


class FixedPrior:
    """Rows whose priors are one unit prior, each at its own scale."""

    def __init__(self, unit: Prior, factors: Array) -> None:
        self._unit, self._factors = unit, factors[:, None]
        self._is_unscaled = (factors == 1).all()

    def start(self) -> Gaussians:
        mean, spread = moments(self._unit).mean, width(self._unit)
        return Gaussians(mean * self._factors, (spread * self._factors) ** 2)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        unit, factors, (r, var) = self._unit, self._factors, incoming
        if not isinstance(unit, Distribution):
            return self._checked(Gaussians(as_double(r), var))
        if isinstance(unit, Gaussian):  # the commonest noise needs no rescaling of r
            return Gaussians(*shrink(unit.variance * factors**2, r, var))
        if self._is_unscaled:
            return Gaussians(*unit._denoise_rows(r, var))
        mean, var = unit._denoise_rows(r * (1 / factors), var / factors**2)
        mean *= factors
        var *= factors**2
        return Gaussians(mean, var)

    def _checked(self, incoming: Gaussians) -> Gaussians:
        """Call a user's denoiser, and name it if its answer is unusable."""
        mean, var = denoise_scaled(self._unit, self._factors, *incoming)
        name = type(self._unit).__name__
        if np.shape(mean) != incoming.mean.shape:
            raise InputError(f"{name}.denoise must return a mean with the shape of r.")
        if np.isfinite(incoming.mean).all() and not np.isfinite(mean + var).all():
            raise InputError(
                f"{name}.denoise returned NaN or infinity for a finite r, with var down to"
                f" {(incoming.var / self._factors**2).min():.1e}. Compute it in the log domain."
            )
        return Gaussians(mean, np.broadcast_to(var.real, mean.shape))

    def keep(self, rows: Array) -> None:
        self._factors = self._factors[rows]

    def prior(self, row: int) -> Prior:
        factor = self._factors[row].item()
        return self._unit if factor == 1 else Scaled(self._unit, factor)


class BatchDenoiser:
    """All rows of a batch, with one call for each group that shares a unit prior.

    Each prior comes with the number of consecutive rows that it is for.
    """

    def __init__(self, spans: Sequence[tuple[Prior | InitialMixture, int]], circular: bool) -> None:
        keys = [p.family if isinstance(p, InitialMixture) else id(unscale(p)[0]) for p, _ in spans]
        distinct = list(dict.fromkeys(keys))
        self._denoisers: list[Denoiser] = []
        for key in distinct:
            members: list[Any] = [span for span, own in zip(spans, keys, strict=True) if own == key]
            if isinstance(members[0][0], InitialMixture):
                learner = _LEARNERS.get(type(members[0][0]), LearnedMixture)
                self._denoisers.append(learner([guess for guess, _ in members], circular))
            else:
                factors = [np.full(count, unscale(prior)[1]) for prior, count in members]
                self._denoisers.append(
                    FixedPrior(unscale(members[0][0])[0], np.concatenate(factors))
                )
        self._place(np.repeat(list(map(distinct.index, keys)), [count for _, count in spans]))

    def _place(self, group: Array) -> None:
        """Find each group's rows, as a slice where they are consecutive, which copies nothing."""
        self._group = group
        self._parts: list[tuple[Denoiser, Array | slice]] = []
        for k, each in enumerate(self._denoisers):
            if (rows := np.flatnonzero(group == k)).size:
                is_run = rows[-1] - rows[0] < len(rows)
                self._parts.append((each, slice(rows[0], rows[-1] + 1) if is_run else rows))

    def _gather(self, compute: Callable[[Denoiser, Any], Gaussians], like: Array) -> Gaussians:
        whole = Gaussians(np.empty_like(like), np.empty_like(like.real))
        for each, rows in self._parts:
            whole.mean[rows], whole.var[rows] = compute(each, rows)
        return whole

    def start(self, dtype: Any) -> Gaussians:
        return self._gather(lambda each, _: each.start(), np.empty((len(self._group), 1), dtype))

    def __call__(self, incoming: Gaussians) -> Gaussians:
        if len(self._parts) == 1:
            return self._parts[0][0](incoming)
        r, var = incoming
        return self._gather(lambda each, rows: each(Gaussians(r[rows], var[rows])), r)

    def keep(self, rows: Array) -> None:
        if len(self._parts) == 1:
            self._parts[0][0].keep(rows)
        else:
            is_kept = np.zeros(len(self._group), bool)
            is_kept[rows] = True
            for each, own in self._parts:
                each.keep(np.flatnonzero(is_kept[own]))
        self._place(self._group[rows])

    def prior(self, row: int) -> Prior:
        group = self._group[row]
        return self._denoisers[group].prior(np.count_nonzero(self._group[:row] == group))

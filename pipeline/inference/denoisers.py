"""Denoising a batch whose rows have different priors."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, Protocol

import numpy as np

from pipeline.arrays import Array
from pipeline.errors import InputError
from pipeline.inference.guesses import Guess
from pipeline.inference.learning import learner
from pipeline.inference.messages import Gaussians
from pipeline.priors.base import Distribution, Prior
from pipeline.priors.traits import Scaled, denoise_scaled, moments, unscale, width


class Denoiser(Protocol):
    """Denoises some rows of a batch."""

    def start(self) -> Gaussians:
        """Return each row's prior mean and variance, as columns."""

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Return the posterior."""

    def keep(self, rows: Array) -> None:
        """Drop the rows that the mask leaves out."""

    def prior(self, row: int) -> Prior:
        """Return the prior of one row."""


class Known:
    """Rows whose priors are one unit prior, each at its own scale."""

    def __init__(self, unit: Prior, factors: Array) -> None:
        self._unit, self._factors = unit, factors[:, None]

    def start(self) -> Gaussians:
        mean, spread = moments(self._unit).mean, width(self._unit)
        return Gaussians(mean * self._factors, (spread * self._factors) ** 2)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        if not isinstance(self._unit, Distribution):
            return self._checked(incoming)
        if (self._factors == 1).all():
            return Gaussians(*self._unit.denoise(*incoming))
        return Gaussians(*denoise_scaled(self._unit, self._factors, *incoming))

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


class Grouped:
    """All rows of a batch, with one call for each group that shares a unit prior."""

    def __init__(self, priors: Sequence[Prior | Guess], circular: bool) -> None:
        keys = [p.family if isinstance(p, Guess) else id(unscale(p)[0]) for p in priors]
        distinct = list(dict.fromkeys(keys))
        self._group = np.array([distinct.index(key) for key in keys])
        self._denoisers: list[Denoiser] = []
        for k in range(len(distinct)):
            members: list[Any] = list(compress(priors, self._group == k))
            if isinstance(members[0], Guess):
                self._denoisers.append(learner(members, circular))
            else:
                units, factors = zip(*map(unscale, members), strict=True)
                self._denoisers.append(Known(units[0], np.array(factors)))

    def _gather(
        self, compute: Callable[[Denoiser, Array], Gaussians], shape: tuple[int, ...], dtype: Any
    ) -> Gaussians:
        whole = Gaussians(np.empty(shape, dtype), np.empty(shape))
        for k, each in enumerate(self._denoisers):
            if (rows := np.flatnonzero(self._group == k)).size:
                whole.mean[rows], whole.var[rows] = compute(each, rows)
        return whole

    def start(self, dtype: Any) -> Gaussians:
        return self._gather(lambda each, _: each.start(), (len(self._group), 1), dtype)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        if len(self._denoisers) == 1:
            return self._denoisers[0](incoming)
        return self._gather(
            lambda each, rows: each(incoming.keep(rows)), incoming.mean.shape, incoming.mean.dtype
        )

    def keep(self, rows: Array) -> None:
        for k, each in enumerate(self._denoisers):
            each.keep(rows[self._group == k])
        self._group = self._group[rows]

    def prior(self, row: int) -> Prior:
        group = self._group[row]
        return self._denoisers[group].prior(np.count_nonzero(self._group[:row] == group))

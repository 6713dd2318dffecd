"""Denoising a batch whose rows have different priors."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol

import numpy as np

from pipeline.arrays import Array, as_double
from pipeline.errors import InputError
from pipeline.inference.initial import (
    InitialBursts,
    InitialGroups,
    InitialMixture,
    InitialNoise,
    InitialSignal,
)
from pipeline.inference.learning import (
    GroupPriors,
    LearnedGroups,
    LearnedMixture,
    LearnedNoise,
    LearnedSignal,
)
from pipeline.inference.learning_bursts import LearnedBursts
from pipeline.inference.messages import Gaussians
from pipeline.inference.sensing import LearnedSensedBursts, LearnedSensedNoise, denoise_intervals
from pipeline.priors.base import Distribution, Prior
from pipeline.priors.gaussian import Gaussian, shrink
from pipeline.priors.traits import Scaled, denoise_scaled, moments, name_of, unscale, width
from pipeline.sensors.intervals import Intervals
from pipeline.sensors.mixture import mixture_of


class Denoiser(Protocol):
    """Denoises some rows of a batch."""

    def start(self) -> Gaussians:
        """Return each row's prior mean and variance, as columns."""

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Return the posterior."""

    def keep(self, rows: Array) -> None:
        """Drop all rows but these."""

    def prior(self, row: int) -> Prior | GroupPriors:
        """Return the prior of one row."""


class FixedPrior:
    """Denoises rows whose priors are one unit prior, each at its own scale."""

    def __init__(self, priors: Sequence[Prior], counts: Sequence[int]) -> None:
        """Each prior is for so many consecutive rows."""
        factors = [np.full(count, unscale(p)[1]) for p, count in zip(priors, counts, strict=True)]
        self._unit, self._factors = unscale(priors[0])[0], np.concatenate(factors)[:, None]
        self._is_unscaled = (self._factors == 1).all()

    def start(self) -> Gaussians:
        mean, spread = moments(self._unit).mean, width(self._unit)
        return Gaussians(mean * self._factors, (spread * self._factors) ** 2)

    def __call__(self, incoming: Gaussians) -> Gaussians:
        unit, factors, (r, var) = self._unit, self._factors, incoming
        if not isinstance(unit, Distribution):
            return self._denoise_checked(as_double(r), var)
        if isinstance(unit, Gaussian):  # the commonest noise needs no rescaling of r
            return Gaussians(*shrink(unit.variance * factors**2, r, var))
        if self._is_unscaled:
            return Gaussians(*unit._denoise_rows(r, var))
        mean, var = unit._denoise_rows(r * (1 / factors), var / factors**2)
        mean *= factors
        var *= factors**2
        return Gaussians(mean, var)

    def _denoise_checked(self, r: Array, t: Array) -> Gaussians:
        """Call a user's denoiser, and raise an error that names it if its answer is unusable."""
        mean, var = denoise_scaled(self._unit, self._factors, r, t)
        name = name_of(self._unit)
        if np.shape(mean) != r.shape:
            raise InputError(f"{name}.denoise must return a mean with the shape of r.")
        if np.isfinite(r).all() and not np.isfinite(mean + var).all():
            raise InputError(
                f"{name}.denoise returned NaN or infinity for a finite r, with var down to"
                f" {(t / self._factors**2).min():.1e}. Compute it in the log domain."
            )
        return Gaussians(mean, np.broadcast_to(var.real, mean.shape))

    def keep(self, rows: Array) -> None:
        self._factors = self._factors[rows]

    def prior(self, row: int) -> Prior:
        factor = self._factors[row].item()
        return self._unit if factor == 1 else Scaled(self._unit, factor)


class SensedPrior(FixedPrior):
    """Denoises y − A x behind a sensor, where the noise ahead of it has a given prior."""

    def __init__(
        self, priors: Sequence[Prior], counts: Sequence[int], intervals: Intervals
    ) -> None:
        super().__init__(priors, counts)
        self._mixture, self._intervals = mixture_of(self._unit), intervals

    def __call__(self, incoming: Gaussians) -> Gaussians:
        found = denoise_intervals(self._mixture, self._factors, self._intervals, incoming)
        if not self._mixture.is_exact and (is_exact := self._intervals.is_exact).any():
            for ours, own in zip(found, super().__call__(incoming), strict=True):
                np.copyto(ours, own, where=is_exact)  # there the prior needs no approximation
        return found

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._intervals = self._intervals.take(rows)


class BatchDenoiser:
    """Denoises all rows of a batch, with one call for each family of priors among them."""

    def __init__(
        self,
        spans: Sequence[tuple[Prior | InitialMixture, int]],
        circular: bool,
        intervals: Intervals | None = None,
    ) -> None:
        """Each prior comes with the number of consecutive rows that it is for.

        With ``intervals``, they are the priors of a noise ahead of a sensor.
        """
        keys = [_family(prior) for prior, _ in spans]
        distinct = list(dict.fromkeys(keys))
        self._denoisers: list[Denoiser] = []
        self._hidden, self._flat = np.arange(0), 0.0
        families = np.repeat(list(map(distinct.index, keys)), [count for _, count in spans])
        for family, key in enumerate(distinct):
            members = (span for span, own in zip(spans, keys, strict=True) if own == key)
            priors, counts = zip(*members, strict=True)
            seen = intervals and intervals.take(np.flatnonzero(families == family))
            if isinstance(priors[0], InitialMixture):
                self._denoisers.append(_learner_for(priors, circular, seen))
            elif seen:
                self._denoisers.append(SensedPrior(priors, counts, seen))
            else:
                self._denoisers.append(FixedPrior(priors, counts))
        self._assign(families)

    def _assign(self, families: Array) -> None:
        """Find each denoiser's rows, as a slice where they are consecutive, to copy nothing."""
        self._families = families
        self._parts: list[tuple[Denoiser, Array | slice]] = []
        for k, each in enumerate(self._denoisers):
            if (rows := np.flatnonzero(families == k)).size:
                is_run = rows[-1] - rows[0] < len(rows)
                self._parts.append((each, slice(rows[0], rows[-1] + 1) if is_run else rows))

    def _gather(self, of: Callable[[Denoiser, Array | slice], Gaussians], like: Array) -> Gaussians:
        """Join what a function gives for each denoiser and its rows, in arrays like ``like``."""
        whole = Gaussians(np.empty_like(like), np.empty_like(like.real))
        for each, rows in self._parts:
            whole.mean[rows], whole.var[rows] = of(each, rows)
        return whole

    def start(self, dtype: np.dtype) -> Gaussians:
        """Return each row's prior mean and variance, as columns."""
        return self._gather(lambda each, _: each.start(), np.empty((len(self._families), 1), dtype))

    def rescale(self, factors: Array) -> None:
        """Multiply what each row's learned prior describes by its factor, from a column."""
        for each, rows in self._parts:
            if isinstance(each, LearnedMixture):
                each.variances = each.variances * factors[rows] ** 2

    def hide(self, entries: Array, flat: float) -> None:
        """Keep the messages of these entries from the others, under priors that couple them.

        The priors then see them with the variance ``flat``, which must say nothing.
        """
        self._hidden, self._flat = entries, flat

    def __call__(self, incoming: Gaussians) -> Gaussians:
        """Return the posterior."""
        if not (hidden := self._hidden).size:
            return self._denoise(incoming)
        r, t = (np.array(each) for each in np.broadcast_arrays(*incoming))
        own = Gaussians(r[:, hidden], t[:, hidden])
        r[:, hidden], t[:, hidden] = 0, self._flat
        mean, var = map(np.array, self._denoise(Gaussians(r, t)))
        gain = var[:, hidden] / (var[:, hidden] + own.var)  # each then meets its own message
        mean[:, hidden] += gain * (own.mean - mean[:, hidden])
        var[:, hidden] = gain * own.var
        return Gaussians(mean, var)

    def _denoise(self, incoming: Gaussians) -> Gaussians:
        """Return the posterior from each family's denoiser."""
        if len(self._parts) == 1:
            return self._parts[0][0](incoming)
        r, var = incoming
        return self._gather(lambda each, rows: each(Gaussians(r[rows], var[rows])), r)

    def keep(self, rows: Array) -> None:
        """Drop all rows but these."""
        if len(self._parts) == 1:
            self._parts[0][0].keep(rows)
        else:
            is_kept = np.zeros(len(self._families), bool)
            is_kept[rows] = True
            for each, own in self._parts:
                each.keep(np.flatnonzero(is_kept[own]))
        self._assign(self._families[rows])

    def prior(self, row: int) -> Prior | GroupPriors:
        """Return the prior of one row."""
        family = self._families[row]
        return self._denoisers[family].prior(np.count_nonzero(self._families[:row] == family))


_LEARNERS: dict[type, type[LearnedMixture]] = {
    InitialMixture: LearnedMixture,
    InitialSignal: LearnedSignal,
    InitialNoise: LearnedNoise,
    InitialBursts: LearnedBursts,
    InitialGroups: LearnedGroups,
}


def _learner_for(
    initial: Sequence[InitialMixture], circular: bool, intervals: Intervals | None
) -> LearnedMixture:
    """Return the denoiser that learns from these initial mixtures, which are of one family."""
    if intervals:
        has_memory = isinstance(initial[0], InitialBursts)
        learner = LearnedSensedBursts if has_memory else LearnedSensedNoise
        return learner(initial, circular, intervals)
    return _LEARNERS[type(initial[0])](initial, circular)


def _family(prior: Prior | InitialMixture) -> Hashable:
    """Return a key that is equal for the priors that one call can denoise."""
    return prior.family if isinstance(prior, InitialMixture) else id(unscale(prior)[0])

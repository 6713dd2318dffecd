"""Recorded noise, played back in consecutive stretches."""

import math
from typing import Any, Self

import numpy as np

from pipeline.arrays import Array, Shape, abs2
from pipeline.errors import InputError
from pipeline.files.config_arrays import read_named
from pipeline.priors.base import Distribution, Moments, Prior
from pipeline.priors.fitted import fit_mixture
from pipeline.priors.traits import is_coupled, marginal


class Recording(Distribution):
    """Noise that is drawn as consecutive samples from a random place in a recording.

    The recording may be real or complex, and its bursts are kept. Its denoiser and its density
    are those of the mixture that ``fit_mixture`` finds, by default with independent entries.

    Args:
        path: FILE or FILE:NAME, in any format of ``vampbench solve``, such as WAV, SigMF or raw
            complex64. Two real columns or channels are I and Q.
        max_components: The most Gaussians in that mixture.
        decimal: "point" or "comma", where a text file leaves that open.
        index: Whether a first column that counts 1, 2, 3 is an index.
        header: Whether a first row of numbers is a header.
        memory: Whether to fit a ``MarkovMixture``, so that solvers and theory know of the bursts.

    Example:
        >>> np.save("hum.npy", np.arange(-50.0, 50))
        >>> np.diff(Recording("hum.npy").sample(np.random.default_rng(0), 4))
        array([1., 1., 1.])
    """

    def __init__(
        self,
        path: str | None = None,
        max_components: int = 6,
        decimal: str | None = None,
        index: bool | None = None,
        header: bool | None = None,
        memory: bool = False,
    ) -> None:
        self._path = path
        self._samples, self.fingerprint = read_named(
            "w", path, decimal, index, header, is_recording=True
        )
        self.mixture = fit_mixture(self._samples, max_components, memory)
        self.components = marginal(self.mixture).components
        mean = self._samples.mean().item()
        self._moments = Moments(mean, float(abs2(self._samples - mean).mean()))

    def __repr__(self) -> str:
        return f"Recording({self._path!r}{', memory=True' * is_coupled(self)})"

    def marginal_prior(self) -> Prior:
        """Return the fitted mixture of one entry or, if it has no memory, the recording itself."""
        return marginal(self.mixture) if is_coupled(self.mixture) else self

    def check(self, length: int) -> None:
        """Raise InputError if the recording has fewer than ``length`` samples."""
        if length > len(self._samples):
            raise InputError(
                f"{self._path} has {len(self._samples):,} samples, but a problem needs {length:,}."
                " Use a longer recording, or a smaller problem."
            )

    def sample(self, rng: np.random.Generator, shape: Shape) -> Array:
        """Draw consecutive samples along the last axis, wrapping if the recording is too short."""
        *rows, length = np.atleast_1d(shape).tolist() or [1]
        starts = rng.integers(max(len(self._samples) - length, 0) + 1, size=math.prod(rows))
        return self._samples.take(starts[:, None] + np.arange(length), mode="wrap").reshape(shape)

    def moments(self) -> Moments:
        return self._moments

    def stretch_moments(self, length: int) -> Moments:
        """Return the moments of stretches of this length, fewer of which hold the two ends."""
        ranks = np.arange(1, len(self._samples) + 1)
        stretches = np.minimum(np.minimum(ranks, ranks[::-1]), min(length, len(ranks) - length + 1))
        mean = np.average(self._samples, weights=stretches).item()
        return Moments(mean, float(np.average(abs2(self._samples - mean), weights=stretches)))

    def as_complex(self) -> Self:
        if not np.iscomplexobj(self._samples):
            raise InputError(f"{self._path} is real, but the data are complex. Record I and Q.")
        return self

    def _logpdf(self, w: Array) -> Array:
        return self.mixture._logpdf(w)

    def _denoise(self, r: Array, var: Array) -> Any:
        return self.mixture._denoise(r, var)

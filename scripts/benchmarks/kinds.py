"""Kinds of problem that users bring. The gallery measures them, and the tests check them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, linalg, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pipeline import solve
from pipeline.arrays import Array
from pipeline.fitting.api import Estimate
from pipeline.sensors import Clip, Quantiser, Sensor

_SIGNS = Quantiser([0])


class Case(NamedTuple):
    """An estimate is right if ``probe @ x`` is ``truth``. With no probe, x itself is judged."""

    a: Array
    y: Array
    truth: Array
    probe: Array | None = None
    given: Any = None
    """A as ``solve`` gets it, if that is not the array that the peers get."""
    sensor: Sensor | None = None
    """What ``solve`` is told has made y. The peers cannot be told."""

    def solve(self) -> Estimate:
        return solve(self.a if self.given is None else self.given, self.y, sensor=self.sensor)

    def error(self, x: Array) -> float:
        x = x.view(float)  # the peers find a complex x as its real and imaginary parts
        if self.sensor == _SIGNS:  # they show only the direction of x
            x = x * np.linalg.norm(self.truth) / (np.linalg.norm(x) or 1)
        seen = x if self.probe is None else self.probe @ x
        return float(np.linalg.norm(seen - self.truth) / np.linalg.norm(self.truth))


def _sparse(rng: Generator, n: int, count: int) -> Array:
    x = np.zeros(n)
    x[rng.choice(n, count, replace=False)] = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count)
    return x


def _noise(rng: Generator, m: int, sd: float, share: float = 0, size: float = 0) -> Array:
    """Return Gaussian noise, with a share of the rows off by one to two times ``size``."""
    return sd * rng.standard_normal(m) + size * _sparse(rng, m, round(share * m)).clip(-2, 2)


def _case(rng: Generator, a: Array, x: Array, sd: float, share: float = 0) -> Case:
    """The noise is relative to A x, and outliers are some five times its size."""
    size = np.sqrt(np.mean((a @ x) ** 2))
    return Case(a, a @ x + size * _noise(rng, len(a), sd, share, 5), x)


def _with_ones(features: Array) -> Array:
    return np.column_stack([np.ones(len(features)), features])


def _slopes(a: Array, y: Array, x: Array) -> Case:
    return Case(a, y, x[1:], np.eye(len(x))[1:])


def _held_out(rng: Generator, a: Array, y: Array, clean: Array | None = None) -> Case:
    """Judge predictions of a quarter of the rows, against their own spread."""
    test = rng.permutation(len(a)) < len(a) // 4
    clean = y if clean is None else clean
    shift = clean[test].mean()
    return Case(a[~test], y[~test] - shift, clean[test] - shift, a[test])


# Wide problems with a sparse x.


def sensing(rng: Generator, shape: Callable[[Generator, Array], Array] = lambda _, a: a) -> Case:
    return _case(rng, shape(rng, rng.standard_normal((80, 160))), _sparse(rng, 160, 7), 0.02, 0.05)


def _correlate(_: Generator, a: Array) -> Array:
    return a @ linalg.cholesky(linalg.toeplitz(0.9 ** np.arange(a.shape[1])))


def mixed_units(rng: Generator) -> Case:
    a, y, x, *_ = sensing(rng)
    units = 10 ** rng.uniform(-4, 4, len(x))
    return Case(a * units, y, x, np.diag(units))


def compressible(rng: Generator) -> Case:
    x = rng.permutation(np.arange(1, 161) ** -1.3) * rng.choice([-1, 1], 160)
    return _case(rng, rng.standard_normal((80, 160)), x, 0.01, 0.05)


def dominant_entry(rng: Generator) -> Case:
    a, y, x, *_ = sensing(rng)
    giant = np.flatnonzero(x == 0)[0]
    return Case(a, y + 1e6 * a[:, giant], np.delete(x, giant), np.delete(np.eye(len(x)), giant, 0))


def missing_codes(rng: Generator) -> Case:
    case = sensing(rng)
    case.y[:4] = -9999, 1e15, 9.97e36, 9.97e36
    return case


def one_sided_wide(rng: Generator) -> Case:
    a, x = _with_ones(rng.standard_normal((120, 159))), _sparse(rng, 160, 5)
    return Case(a, a @ x + _noise(rng, 120, 0.05) + 10.0 * (rng.random(120) < 0.25), x)


def noiseless(rng: Generator) -> Case:
    return _case(rng, rng.standard_normal((60, 120)), _sparse(rng, 120, 8), 0, 0.05)


def pooled_tests(rng: Generator) -> Case:
    a = 1.0 * (rng.random((80, 160)).argsort(0) < 6)
    return _case(rng, a, np.abs(_sparse(rng, 160, 5)), 0.02, 0.025)


def tones(rng: Generator) -> Case:
    times = np.sort(rng.random(70))
    phases = np.pi * np.outer(times, np.arange(1, 81))
    return _case(rng, np.hstack([np.cos(phases), np.sin(phases)]), _sparse(rng, 160, 4), 0.02, 0.05)


def spikes_and_cosines(rng: Generator) -> Case:
    a = np.hstack([fft.idct(np.eye(64), norm="ortho", axis=0), np.eye(64)])
    x = np.append(6 * _sparse(rng, 64, 2), _sparse(rng, 64, 5))
    return Case(a, a @ x + _noise(rng, 64, 0.01), x)


def resampled(rng: Generator) -> Case:
    a, y, x, *_ = _case(rng, rng.standard_normal((120, 160)), _sparse(rng, 160, 7), 0.1)
    rows = rng.integers(120, size=120)
    return Case(a[rows], y[rows], x)


# Deconvolution: A x is itself sparse.

KERNELS: dict[str, Callable[[Array], Array]] = {
    "Gaussian": lambda lag: np.exp(-0.5 * (lag / 2) ** 2),
    "Ricker": lambda lag: (1 - 2 * (lag / 4) ** 2) * np.exp(-((lag / 4) ** 2)),
    "Lorentzian": lambda lag: 1 / (1 + (lag / 2) ** 2),
    "Decay": lambda lag: np.exp(-np.abs(lag) / 4) * (lag >= 0),
    "Box": lambda lag: 1.0 * (np.abs(lag) <= 3),
}


def deconvolution(rng: Generator, kernel: str, share: float, margin: int = 0) -> Case:
    """With a margin, y runs on beyond both ends of x."""
    a, x = (
        KERNELS[kernel](np.arange(-margin, 100.0 + margin)[:, None] - np.arange(100)),
        np.zeros(100),
    )
    x[np.arange(10, 95, 16) + rng.integers(-3, 4, 6)] = rng.uniform(0.5, 1.5, 6)
    return Case(a, a @ x + _noise(rng, len(a), 0.01, share, 1.5), x)


def steps(rng: Generator) -> Case:
    a, x = np.tril(np.ones((100, 100))), np.zeros(100)
    x[np.arange(10, 95, 20) + rng.integers(-3, 4, 5)] = _sparse(rng, 5, 5)
    return Case(a, a @ x + _noise(rng, 100, 0.02, 0.03, 4), a @ x, a)


# Prediction from collinear or recorded features.


def spectra(rng: Generator, share: float = 0, centred: bool = False) -> Case:
    grid = np.linspace(0, 1, 200)
    bands = np.exp(-(((grid - rng.random((12, 1))) / rng.uniform(0.03, 0.2, (12, 1))) ** 2))
    amounts = rng.random((56, 12))
    a = amounts @ bands + 0.002 * rng.standard_normal((56, 200))
    clean = amounts @ rng.standard_normal(12)
    case = _held_out(rng, _with_ones(a), clean + _noise(rng, 56, 0.01, share, 3), clean)
    if not centred:
        return case
    means, level = case.a[:, 1:].mean(0), case.y.mean()
    assert case.probe is not None
    return Case(
        case.a[:, 1:] - means, case.y - level, case.truth - level, case.probe[:, 1:] - means
    )


def diabetes(rng: Generator) -> Case:
    from sklearn.datasets import load_diabetes

    features, y = load_diabetes(return_X_y=True, scaled=False)
    return _held_out(rng, _with_ones(features), y)


def shipped(rng: Generator, name: str) -> Case:
    from statsmodels import datasets

    data = getattr(datasets, name).load_pandas()
    return _held_out(rng, _with_ones(data.exog.to_numpy(float)), data.endog.to_numpy(float))


# Regression.


def _design(rng: Generator, m: int = 200, n: int = 5) -> tuple[Array, Array]:
    return _with_ones(rng.standard_normal((m, n))), np.append(2, _sparse(rng, n, n))


def heavy_tails(rng: Generator, df: float, m: int) -> Case:
    a, x = _design(rng, m)
    return Case(a, a @ x + 0.1 * rng.standard_t(df, m), x)


def large_offset(rng: Generator) -> Case:
    a, x = _design(rng)
    return _slopes(a, a @ x + 1e9 + _noise(rng, 200, 0.1, 0.1, 8), x)


def dominant_feature(rng: Generator) -> Case:
    a, x = _design(rng)
    y = a @ x + 1e7 * a[:, -1] + _noise(rng, 200, 0.1, 0.1, 8)
    return Case(a, y, x[:-1], np.eye(5, 6))


def bad_leverage(rng: Generator, m: int, n: int, share: float) -> Case:
    a, x = _design(rng, m, n)
    y, count = a @ x + _noise(rng, m, 0.2), round(share * m)
    a[:count, 1:] = 0.3 * a[:count, 1:] + 6 * x[1:] / np.linalg.norm(x[1:])
    y[:count] = _noise(rng, count, 0.2)
    return Case(a, y, x)


def one_sided(rng: Generator) -> Case:
    a, x = _design(rng)
    return Case(
        a, a @ x + _noise(rng, 200, 0.1) + (np.arange(200) < 70) * rng.uniform(5, 6, 200), x
    )


def uneven_noise(rng: Generator) -> Case:
    a, x = _design(rng)
    return Case(a, a @ x + 0.1 * np.exp(a[:, 1]) * rng.standard_normal(200), x)


def polynomial_library(rng: Generator) -> Case:
    u = rng.uniform([-15, 0], [15, 40], (200, 2))
    a = np.column_stack([u[:, 0] ** i * u[:, 1] ** j for i in range(6) for j in range(6 - i)])
    x = np.zeros(21)
    x[[1, 6, 7]] = -1, 28, -1
    return Case(a, a @ x + _noise(rng, 200, 0.5, 0.03, 50), x)


def few_features_matter(rng: Generator) -> Case:
    return _case(rng, rng.standard_normal((150, 40)), _sparse(rng, 40, 3), 0.1, 0.05)


def groups(rng: Generator) -> Case:
    a = np.column_stack([np.repeat(np.eye(12), 6, axis=0), rng.standard_normal((72, 2))])
    return _case(rng, a, _sparse(rng, 14, 14), 0.03, 0.06)


def survey(rng: Generator) -> Case:
    """Differences in height between stations, and three heights."""
    ends = np.array([(k, (k + gap) % 60) for k in range(60) for gap in (1, 2, rng.integers(3, 57))])
    a = np.vstack([np.eye(60)[ends[:, 0]] - np.eye(60)[ends[:, 1]], np.eye(60)[::20]])
    x = rng.standard_normal(60)
    return Case(a, a @ x + np.append(_noise(rng, 180, 0.01, 0.05, 10), _noise(rng, 3, 0.01)), x)


def censored(rng: Generator) -> Case:
    a, x = _design(rng, 300, 4)
    return _held_out(rng, a, np.maximum(a[:, 1:] @ x[1:] - 0.7 + _noise(rng, 300, 0.5), 0))


def dropouts(rng: Generator) -> Case:
    a, x = _design(rng)
    return Case(a, (a @ x + _noise(rng, 200, 0.1)) * (rng.random(200) < 0.7), x)


def ratings(rng: Generator) -> Case:
    a, x = _design(rng)
    return _held_out(
        rng, a, np.round(3 + 0.2 * a[:, 1:] @ x[1:] + _noise(rng, 200, 0.3)).clip(1, 5)
    )


def tiny(rng: Generator) -> Case:
    return _case(rng, rng.standard_normal((10, 3)), _sparse(rng, 3, 3), 0.1)


def square(rng: Generator, n: int, sd: float) -> Case:
    return _case(rng, rng.standard_normal((n, n)), rng.standard_normal(n), sd)


def skewed_feature(rng: Generator) -> Case:
    """y levels off in a log-normal feature, so no line reaches the furthest rows."""
    a, x = _design(rng, 240, 3)
    a[:, 1] = rng.lognormal(0, 1.3, 240)
    clean = 4 * np.log1p(a[:, 1]) + a[:, 2:] @ x[2:]
    return _held_out(rng, a, clean + _noise(rng, 240, 0.2), clean)


# Operators and sparse matrices. All but the first are solved by their products.


def real_fft(rng: Generator) -> Case:
    """Real samples of a complex spectrum, so that A is linear only over the reals."""
    rows, scales = rng.permutation(256)[:90], np.append(np.append(1, np.full(127, 2)), 1) / 256
    given = LinearOperator(
        (90, 129),
        lambda x: fft.irfft(x)[rows],
        lambda u: scales * fft.rfft(np.bincount(rows, u.real, 256)),
        dtype=complex,
    )
    a = np.column_stack([given @ unit.view(complex) for unit in np.eye(258)])
    x = np.zeros((129, 2))
    x[rng.permutation(127)[:4] + 1] = _sparse(rng, 8, 8).reshape(4, 2)
    return _case(rng, a, x.ravel(), 0.02, 0.03)._replace(given=given)


def quiet_blur(rng: Generator) -> Case:
    """Stars under a Gaussian blur, with next to no noise."""
    line = ndimage.gaussian_filter1d(np.eye(26), 1.5, mode="wrap")
    a, x = np.kron(line, line), np.abs(_sparse(rng, 26**2, 8))

    def blur(values: Array) -> Array:
        return (line @ values.reshape(26, 26) @ line).ravel()

    given = LinearOperator(a.shape, blur, blur, dtype=float)
    return Case(a, a @ x + _noise(rng, len(a), 1e-5), x, None, given)


def stuck_pixels(rng: Generator) -> Case:
    """Half the pixels of a dark picture in wavelets, with 5% of them stuck at black or white."""
    import pywt
    from skimage.data import hubble_deep_field

    def synthesis(values: Array) -> Array:
        bands = pywt.array_to_coeffs(values.reshape(48, 48), layout, "wavedec2")
        return pywt.waverec2(bands, "db4", "periodization").ravel()

    layout = pywt.coeffs_to_array(pywt.wavedec2(np.zeros((48, 48)), "db4", "periodization", 2))[1]
    basis = np.column_stack(list(map(synthesis, np.eye(48**2))))
    top, left = rng.integers(800, size=2)
    picture = 1.0 * hubble_deep_field()[top : top + 48, left : left + 48, 0].ravel()
    rows, is_stuck = np.sort(rng.permutation(48**2)[:1152]), rng.random(1152) < 0.05
    y = np.where(is_stuck, rng.choice([0, 255], 1152), picture[rows] + rng.standard_normal(1152))
    return Case(basis[rows], y, picture, basis, aslinearoperator(sparse.csr_array(basis[rows])))


def year_column(rng: Generator) -> Case:
    """Rare tags beside a year, whose mean is 600 times its spread."""
    a = _with_ones(np.c_[rng.random((1500, 400)) < 0.02, rng.integers(2010, 2021, 1500)])
    x = np.r_[-600, _sparse(rng, 400, 12), 0.3]
    return _slopes(a, a @ x + _noise(rng, 1500, 0.1), x)._replace(given=sparse.csr_array(a))


# Measurements behind a sensor, of which ``solve`` is told.


def tobit(rng: Generator) -> Case:
    """About half of y is censored at 0, and 5% of the rows are outliers."""
    a, x = _design(rng, 300, 4)
    u = a @ x + _noise(rng, 300, 0.3, 0.05, 10)
    x[0] -= np.median(u)
    sensor = Clip(low=0)
    return _slopes(a, sensor.measure(u - np.median(u)), x)._replace(sensor=sensor)


def quantised(rng: Generator, edges: tuple[float, ...], m: int) -> Case:
    """A sparse x, with 5% outliers ahead of a quantiser whose edges are in deviations of A x."""
    a, x = rng.standard_normal((m, 100)), _sparse(rng, 100, 5)
    case, sensor = _case(rng, a, x, 0.02, 0.05), Quantiser(np.linalg.norm(x) * np.array(edges))
    return case._replace(y=sensor.measure(case.y), sensor=sensor)


KINDS: dict[str, Callable[[Generator], Case]] = {
    "Gaussian matrix": sensing,
    "Noiseless but for outliers": noiseless,
    "0/1 masks": partial(sensing, shape=lambda _, a: 1.0 * (a > 0)),
    "Correlated columns": partial(sensing, shape=_correlate),
    "Uneven rows": partial(sensing, shape=lambda _, a: a * np.geomspace(0.1, 10, 80)[:, None]),
    "Columns in mixed units": mixed_units,
    "Compressible x": compressible,
    "One entry of 1e6": dominant_entry,
    "Missing-value codes": missing_codes,
    "One-sided outliers, wide": one_sided_wide,
    "Pooled tests": pooled_tests,
    "Tones, uneven sampling": tones,
    "Spikes and cosines": spikes_and_cosines,
    "Resampled rows": resampled,
    **{
        f"{kernel} peaks" + ", outliers" * bool(share): partial(
            deconvolution, kernel=kernel, share=share
        )
        for kernel in KERNELS
        for share in ((0, 0.05) if kernel in ("Gaussian", "Ricker") else (0.05,))
    },
    "Full convolution, outliers": partial(deconvolution, kernel="Gaussian", share=0.05, margin=8),
    "Steps": steps,
    "Spectra": spectra,
    "Spectra, outliers": partial(spectra, share=0.06),
    "Spectra, centred": partial(spectra, centred=True),
    "Diabetes data": diabetes,
    "Longley data": partial(shipped, name="longley"),
    "Stack loss data": partial(shipped, name="stackloss"),
    "Student noise": partial(heavy_tails, df=3, m=200),
    "Cauchy noise, 5,000 rows": partial(heavy_tails, df=1, m=5000),
    "Offset of 1e9": large_offset,
    "One feature of 1e7": dominant_feature,
    "Bad leverage, 3 features": partial(bad_leverage, m=60, n=3, share=0.3),
    "Bad leverage, 15 features": partial(bad_leverage, m=300, n=15, share=0.2),
    "One-sided outliers": one_sided,
    "Uneven noise": uneven_noise,
    "Polynomial library": polynomial_library,
    "Few features matter": few_features_matter,
    "Small groups": groups,
    "Survey network": survey,
    "Censored y": censored,
    "Dropouts": dropouts,
    "Ratings": ratings,
    "Ten rows": tiny,
    "Square, noiseless": partial(square, n=8, sd=0),
    "Square, noisy": partial(square, n=60, sd=0.1),
    "Skewed feature": skewed_feature,
    "Real FFT": real_fft,
    "Quiet blur, operator": quiet_blur,
    "Stuck pixels, operator": stuck_pixels,
    "Year column, sparse": year_column,
    "Censored y, with its sensor": tobit,
    "Two bits, with their sensor": partial(quantised, edges=(-1, 0, 1), m=90),
    "One bit, with its sensor": partial(quantised, edges=(0,), m=250),
}

"""Problems whose A is never formed: pictures through transforms, a sparse matrix, a convolution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import LinearOperator

from pipeline.arrays import Array, standard_normal


class Case(NamedTuple):
    A: Any
    y: Array
    x: Array
    groups: Array | None = None


def measured(
    a: Any, x: Array, rng: np.random.Generator, share: float = 0.05, db: float = 35
) -> Array:
    """Add noise so many dB below A x, and to a share of the rows noise as large as A x."""
    clean = a @ x
    sizes = np.where(rng.random(len(clean)) < share, 1, 10 ** (-db / 20))
    return clean + clean.std() * sizes * standard_normal(rng, len(clean), np.iscomplexobj(clean))


def _picture(
    side: int, there: Callable[[Array], Array], back: Callable[[Array], Array], kind: type
) -> tuple[Any, Array, Array]:
    """Return A, x and the subbands, for scikit-image's camera in four levels of db4 wavelets."""
    import pywt
    from skimage import data, transform

    def analysed(picture: Array) -> tuple[Array, Any]:
        return pywt.coeffs_to_array(pywt.wavedec2(picture, "db4", "periodization", 4))

    x, layout = analysed(transform.resize(data.camera(), (side, side), anti_aliasing=True))

    def forward(values: Array) -> Array:
        bands = pywt.array_to_coeffs(values.reshape(side, side), layout, "wavedec2")
        return there(pywt.waverec2(bands, "db4", "periodization"))

    groups = np.zeros((side, side), int)
    for number, place in enumerate(each for level in layout[1:] for each in level.values()):
        groups[place] = number + 1
    shape = (len(forward(x)), x.size)
    a = LinearOperator(shape, forward, lambda u: analysed(back(u.ravel()))[0].ravel(), dtype=kind)
    return a, x.ravel().astype(kind), groups.ravel()


def _sampled(
    rng: np.random.Generator, mask: Array, there: Any, back: Any, kind: type = float, **noise: float
) -> Case:
    def filled(u: Array) -> Array:
        whole: Array = np.zeros(mask.shape, kind)
        whole[mask] = u
        return back(whole)

    a, x, groups = _picture(len(mask), lambda picture: there(picture)[mask], filled, kind)
    return Case(a, measured(a, x, rng, **noise), x, groups)


def single_pixel(rng: np.random.Generator, side: int) -> Case:
    signs = rng.choice([-1.0, 1.0], (side, side))
    return _sampled(
        rng,
        rng.random((side, side)) < 1 / 3,
        lambda picture: fft.dctn(signs * picture, norm="ortho"),
        lambda values: signs * fft.idctn(values, norm="ortho"),
    )


def mri(rng: np.random.Generator, side: int) -> Case:
    radius = np.hypot(fft.fftfreq(side), fft.fftfreq(side)[:, None]) / 0.71
    return _sampled(
        rng,
        rng.random((side, side)) < 0.08 + 1.5 * (1 - radius) ** 4,
        lambda picture: fft.fft2(picture, norm="ortho"),
        lambda values: fft.ifft2(values, norm="ortho"),
        complex,
        share=0.02,
        db=40,
    )


def blur(rng: np.random.Generator, side: int) -> Case:
    def blurred(picture: Array) -> Array:
        return ndimage.gaussian_filter(picture, 1.5, mode="wrap")

    return _sampled(rng, np.ones((side, side), bool), blurred, blurred)


def inpainting(rng: np.random.Generator, side: int) -> Case:
    return _sampled(rng, rng.random((side, side)) < 0.5, np.asarray, np.asarray)


def tomography(rng: np.random.Generator, side: int) -> Case:
    """Parallel rays at side / 2 angles, each pixel shared between its two nearest detectors."""
    across, down = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    views, pixels = [], np.tile(np.arange(side**2), 2)
    for angle in np.linspace(0, np.pi, side // 2, endpoint=False):
        near, far = np.divmod(across * np.cos(angle) + down * np.sin(angle) + 0.75 * side, 1)
        places = np.r_[near, near + 1].astype(int), pixels
        views.append(sparse.csr_array((np.r_[1 - far, far], places), (3 * side // 2 + 1, side**2)))
    rays = sparse.vstack(views, format="csr")
    rays = rays[rays.sum(1) > 0]
    a, x, groups = _picture(
        side,
        lambda picture: rays @ picture.ravel(),
        lambda u: (u @ rays).reshape(side, side),
        float,
    )
    return Case(a, measured(a, x, rng, 0.03, 40), x, groups)


def scattered(rng: np.random.Generator, side: int) -> Case:
    """Half as many rows as columns, 20 Gaussian entries a column, and 5% non-zeros in x."""
    n = side**2
    rows, starts = (
        rng.integers(n // 2, size=20 * n, dtype="i4"),
        np.arange(0, 20 * n + 1, 20, dtype="i4"),
    )
    a = sparse.csc_array((rng.standard_normal(20 * n), rows, starts), (n // 2, n)).tocsr()
    a.sum_duplicates()
    x = rng.standard_normal(n) * (rng.random(n) < 0.05)
    return Case(a, measured(a, x, rng), x)


def ricker(rng: np.random.Generator, n: int) -> Case:
    """A 20 Hz Ricker wavelet of 41 taps at 4 ms, over a trace with 3% spikes."""
    lags = np.arange(-20, 21)
    phase = (np.pi * 20 * 0.004 * lags) ** 2
    a = sparse.diags_array(
        (1 - 2 * phase) * np.exp(-phase), offsets=lags, shape=(n, n), format="csr"
    )
    x = rng.standard_normal(n) * (rng.random(n) < 0.03)
    return Case(a, measured(a, x, rng), x)


KINDS = {
    each.__name__: each for each in (single_pixel, mri, blur, inpainting, tomography, scattered)
}

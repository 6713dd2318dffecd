"""The rivals. Each factorises A once, then yields the iterates of one problem at a time."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from pipeline.arrays import Array
from pipeline.priors import Binary, Gaussian
from pipeline.priors.traits import moments, unscale


class Textbook:
    """The algorithm as one would first write it: an SVD, doubles, fixed damping. Our denoisers."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.left, self.values, self.right = np.linalg.svd(matrix, full_matrices=False)

    def iterates(self, y: Array, signal: Any, noise: Any, count: int) -> Iterator[Array]:
        def extrinsic(prior: Any, r: Array, t: float) -> tuple[Array, Array, float]:
            mean, var = prior.denoise(r, t)
            alpha = np.clip(var.mean() / t, 1e-9, 1 - 1e-6)
            return mean, (mean - alpha * r) / (1 - alpha), max(t * alpha / (1 - alpha), 1e-26)

        (m, n), squares = self.matrix.shape, self.values**2
        xe, vx = np.zeros(n), moments(signal).variance
        _, we, vw = extrinsic(noise, y, vx * squares.sum() / m)
        for _ in range(count):
            d = 1 / (squares * vx + vw)
            rotated = d * (self.left.T @ (y - we) - self.values * (self.right @ xe))
            cx, cw = squares @ d / n, d.mean()
            x, *to_x = extrinsic(
                signal, xe + self.right.T @ (self.values * rotated) / cx, 1 / cx - vx
            )
            _, *to_w = extrinsic(noise, we + self.left @ rotated / cw, max(1 / cw - vw, 1e-26))
            pairs: Any = zip([*to_x, *to_w], (xe, vx, we, vw), strict=True)
            xe, vx, we, vw = (0.85 * new + 0.15 * old for new, old in pairs)
            yield x


def has_vampyre() -> bool:
    """Import vampyre if it is there, with the NumPy aliases that it still uses."""
    if find_spec("vampyre") is None:
        return False
    for old, new in {"Inf": np.inf, "product": np.prod, "complex": complex}.items():
        setattr(np, old, new)
    import vampyre

    return hasattr(vampyre, "solver")


class Vampyre:
    """Its VAMP for Gaussian noise, and its multi-layer VAMP for the paper's model.

    It has no Laplace prior, so three Gaussians of the same variance and kurtosis stand in.
    """

    def __init__(self, matrix: Array) -> None:
        import vampyre

        self.peer, (self.m, self.n) = vampyre, matrix.shape
        self.operator = vampyre.trans.MatrixLT(matrix, (self.n,))

    def iterates(self, y: Array, signal: Any, noise: Any, count: int) -> Iterator[Array]:
        estim, solvers = self.peer.estim, self.peer.solver
        parts = [estim.DiscreteEst(0, 1, (self.n,)), estim.GaussEst(0, signal.variance, (self.n,))]
        prior = estim.MixEst(parts, [signal.rho, 1 - signal.rho])
        handlers = [estim.MsgHdlSimp(map_est=False, shape=(size,)) for size in (self.n, self.m)]
        unit, power = unscale(noise)[0], moments(noise).variance
        if isinstance(unit, Gaussian):
            linear = estim.LinEst(self.operator, y, power, map_est=False)
            solver = solvers.Vamp(prior, linear, handlers[0], hist_list=["zhat"], nit=count)
            solver.solve()
            yield from solver.hist_dict["zhat"]
            return
        if isinstance(unit, Binary):
            output = estim.DiscreteEst(power**0.5 * np.array([-1, 1]), np.full(2, 0.5), (self.m,))
        else:
            nodes, weights = np.polynomial.laguerre.laggauss(3)
            output = estim.MixEst(
                [estim.GaussEst(0, power * node, (self.m,)) for node in nodes], weights
            )
        linear = estim.LinEstTwo(self.operator, -y, wvar=1e-12 * power)
        solver = solvers.MLVamp([prior, linear, output], handlers, hist_list=["zhat"], nit=count)
        solver.solve()
        yield from (layers[0] for layers in solver.hist_dict["zhat"][1::2])


class Sionna:
    """Sionna's EP detector as it ships (10 iterations, single precision), on Rayleigh channels."""

    def __init__(self, m: int, n: int, order: int, snr_db: float) -> None:
        import torch
        from sionna.phy import mapping, mimo, utils

        torch.set_num_threads(1)
        bits = order.bit_length() - 1
        self._torch, self._normal, self._shape = torch, utils.complex_normal, (m, n)
        self._source = mapping.QAMSource(bits, return_indices=True)
        self._detect = mimo.EPDetector("symbol", bits, hard_out=True)
        self._noise = n * 10 ** (-snr_db / 10)

    @staticmethod
    def is_there() -> bool:
        return find_spec("sionna") is not None

    def errors(self, count: int) -> Array:
        """Draw and solve so many problems, and return each one's share of wrong symbols."""
        (m, n), torch, shares = self._shape, self._torch, []
        size = max(2**17 // (m * n), 1)
        covariance = self._noise * torch.eye(m, dtype=torch.complex64)
        for batch in np.diff([*range(0, count, size), count]).tolist():
            with torch.no_grad():
                x, sent = self._source([batch, n])
                h = self._normal([batch, m, n])
                y = (h @ x[..., None])[..., 0] + self._noise**0.5 * self._normal([batch, m])
                shares.append((self._detect(y, h, covariance) != sent).double().mean(1).numpy())
        return np.concatenate(shares)

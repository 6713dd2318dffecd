"""The linear step of an OFDM link: exact for one variance of w and one for each tone of x."""

import numpy as np

from pipeline.arrays import Array, row_mean
from pipeline.inference.linear import Variable
from pipeline.inference.linear.scalar import ScalarStep
from pipeline.inference.messages import Gaussians, with_variance
from pipeline.matrices.ofdm import OfdmChannel

# The bounds on the share of a tone's variance that the denoiser leaves. With less, the message to w
# would be too narrow to divide out again. More arises only by chance, from a message that is wrong.
_LEAST_ALPHA, _MOST_ALPHA = 1e-6, 0.99


class OfdmStep:
    """Costs two FFTs an iteration, since A's columns are orthogonal tones."""

    name = "ofdm"

    def __init__(self, tol: float) -> None:
        self._scalar = ScalarStep(tol)

    def row_gain(self, matrix: OfdmChannel) -> Array | float:
        return matrix.gain

    def lmmse(
        self, matrix: OfdmChannel, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages, and for A x the values on the data tones, at its power.

        Each tone is equalised by itself. What goes back to w is y less the share of each tone that
        x's message explains, through the inverse FFT. All samples get the same variance, exactly.
        """
        (m, n), powers = matrix.shape, matrix.eigenvalues
        cleaned = y - w.mean
        tones, sent = matrix.demodulate(cleaned), matrix.response * x.mean
        to_x = Gaussians(tones * (matrix.response.conj() * (1 / powers)), w.var / powers)

        spread = powers * x.var
        share = spread / (spread + w.var)  # of each tone's residual that is put down to x
        alpha = row_mean(share) * (n / m)
        rest = row_mean(w.var / (spread + w.var)) * (n / m) + (m - n) / m  # 1 − alpha, in full
        tones -= sent
        tones *= share
        tones += sent
        cleaned -= matrix.modulate(tones)
        cleaned *= 1 / rest
        cleaned += w.mean
        return to_x, Gaussians(cleaned, w.var * alpha / rest), sent * (n / m) ** 0.5

    def extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Return the paper's EXT. For x it is taken of h x, whose tones share one variance."""
        if of == "w":
            return self._scalar.extrinsic(of, posterior, incoming, last, floor)
        alpha = np.clip(row_mean(posterior.var / incoming.var), _LEAST_ALPHA, _MOST_ALPHA)
        var = np.maximum(incoming.var * (alpha / (1 - alpha)), floor)
        return with_variance(var, posterior, incoming)

    def damping(self, iteration: int) -> float:
        return self._scalar.damping(iteration)

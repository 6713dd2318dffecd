"""The linear step of VAMP: the joint LMMSE estimate of x and w under y = A x + w.

| Module        | Variances in a message    | Cost of an iteration                 |
|---------------|---------------------------|--------------------------------------|
| `scalar`      | One for x, and one for w  | Four products, after a factorisation |
| `entrywise`   | One for each entry        | A Cholesky factorisation             |
| `ofdm`        | One for each tone, one for w | Two FFTs                          |
| `banded`      | One for each entry        | Linear in n                          |
| `matrix_free` | One for each, approximate | Two solves by conjugate gradients    |

``structured`` has the table from a matrix's ``structure`` to its step.
"""

from typing import Literal, Protocol, TypeAlias, TypeVar

from pipeline.arrays import Array
from pipeline.inference.messages import Gaussians
from pipeline.matrices.operator import Linear

Variable: TypeAlias = Literal["x", "w"]
_Matrix = TypeVar("_Matrix", bound=Linear, contravariant=True)


class LinearStep(Protocol[_Matrix]):
    """The linear step for one kind of matrix, with the rules for the messages that it takes."""

    name: str
    """The form of the messages, as ``Estimate.form`` reports it."""

    def row_gain(self, matrix: _Matrix) -> Array | float:
        """Return the power of A x when the entries of x have unit power."""

    def lmmse(
        self, matrix: _Matrix, y: Array, x: Gaussians, w: Gaussians
    ) -> tuple[Gaussians, Gaussians, Array]:
        """Return the extrinsic messages for x and for w, and the product with A that was formed."""

    def extrinsic(
        self, of: Variable, posterior: Gaussians, incoming: Gaussians, last: Array, floor: Array
    ) -> Gaussians:
        """Return a denoiser's posterior divided by its incoming message: the paper's EXT.

        ``last`` is the variance of the previous such message, and ``floor`` the least allowed.
        """

    def damping(self, iteration: int) -> float:
        """Return the default weight of a new message at this iteration."""

"""An orthonormal basis of the range of a tall matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pipeline.arrays import Array, abs2
from pipeline.matrices.factors import Svd


@dataclass(frozen=True)
class Basis:
    """A @ to_x = columns. If A lacks full rank, x leaves out its null space."""

    columns: Array
    to_x: Array
    is_isotropic: bool = False
    """Whether the columns are no more correlated than independent ones would be."""

    @property
    def rank(self) -> int:
        return self.columns.shape[1]

    @classmethod
    def of(cls, matrix: Array) -> "Basis":
        m, n = matrix.shape
        gram = matrix.conj().T @ matrix
        if m > 1.1 * n and abs2(gram - np.eye(n)).sum() < (n + 8) * n / m + 0.5:
            root, failed = linalg.get_lapack_funcs("potrf", (gram,))(gram)
            inverse = linalg.get_lapack_funcs("trtri", (root,))(root)[0]
            if not failed and abs2(inverse).sum() < 100 * n:
                return cls(matrix @ inverse, inverse, is_isotropic=True)
        columns, root = linalg.qr(matrix, mode="economic", check_finite=False)
        norms = np.sqrt(gram.diagonal().real)[:, None]
        norms[norms == 0] = 1
        root = root / norms.T
        inverse, singular = linalg.get_lapack_funcs("trtri", (root,))(root)
        if not singular and np.abs(inverse).max() < 1e9:
            return cls(columns, inverse / norms)
        svd = Svd.of(root)
        kept = svd.values > svd.values[0] * len(matrix) * np.finfo(float).eps
        return cls(columns @ svd.left[:, kept], svd.right[kept].conj().T / svd.values[kept] / norms)

"""The same command and seed draw the same problems, in every release and on every Python.

Release 5526ded wrote fixtures/5526ded_problems.json on Python 3.11, by running this file.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from pipeline import draw_problem

FIXTURE = Path(__file__).parent.parent / "fixtures/5526ded_problems.json"
COMMON = "m=12 n=16 rho=0.5 snr_db=5 noise=gaussian solver=lmmse precision=double"
CELLS = [  # the overrides, the trial and the draw
    ("noise=laplace", 0, None),
    ("noise=binary matrix=rademacher signal=binary", 1, None),
    ("noise=uniform matrix=conditioned signal=non_negative", 2**31, None),
    ("noise=impulsive matrix=correlated signal=qam16 seed=123456789012", 3, None),
    ("noise=sparse_outliers matrix=dct", 4, None),
    ("noise=class_a matrix=ofdm signal=qpsk m=32 snr=background", 5, None),
    ("noise=student_t matrix=lazy_gaussian", 6, None),
    ("noise=cauchy matrix=conditioned complex=true", 7, None),
    ("noise=alpha_stable snr=nominal", 8, None),
    ("noise=markov signal=psk8 draws=1000", 9, 999),
    ("sensor=adc snr=nominal draws=5", 0, 3),
]


def digest(overrides, trial, draw):
    """Return a few sums that depend on every entry of A, x, w and y."""
    problem = draw_problem([*COMMON.split(), *overrides.split()], trial, draw)
    arrays = (np.ravel(getattr(problem, name)) for name in "Axwy")
    return [abs(each @ np.exp(1j * np.arange(each.size) ** 2)) for each in arrays]


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: cell[0].split()[0])
def test_a_cell_has_the_problem_that_it_had(cell):
    assert digest(*cell) == pytest.approx(json.loads(FIXTURE.read_text())[cell[0]], 1e-9)


if __name__ == "__main__":
    FIXTURE.write_text(json.dumps({cell[0]: digest(*cell) for cell in CELLS}, indent=1) + "\n")

"""Telling a run that cycles from one that stands still, drifts or has just arrived."""

import numpy as np
import pytest

from pipeline.inference.convergence import CycleDetector
from pipeline.inference.messages import Gaussians

STEP = np.arange(60)
PATHS = {
    "cycles": (np.sin(STEP * np.pi / 3), (False, True)),
    "stands still": (1e-4 * STEP, (True, False)),
    "drifts": (0.1 * STEP, (False, False)),
    "calms down": (np.sin(STEP) * 0.95**STEP, (False, False)),
    "arrives": (np.sin(STEP) * (STEP < 48), (False, False)),
}


@pytest.mark.parametrize("name", PATHS)
def test_the_second_window_is_judged(name):
    (path, want), detector = PATHS[name], CycleDetector(30, 0.005, 1)
    said = [detector.add(Gaussians(np.full((1, 2), value), np.ones((1, 2)))) for value in path]
    assert tuple(np.ravel(said[-1])) == want
    assert not np.any(said[30:-1])
    mean, var, spread = detector.average(0)
    np.testing.assert_allclose(
        [mean[0], var[0], spread[0]], [path[30:].mean(), 1, path[30:].var()], atol=1e-12
    )

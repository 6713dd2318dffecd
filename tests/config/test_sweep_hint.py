"""A list for a parameter that takes one number gets a hint of -m."""

from pathlib import Path

import pytest
from support import model_of

from pipeline.errors import InputError


@pytest.mark.parametrize(
    ("choice", "key"),
    [
        ("noise=impulsive", "noises.impulsive.probability"),
        ("noise=laplace", "noises.laplace.loc"),
        ("solver=gamp", "solvers.gamp.damping"),
        ("matrix=correlated", "matrix.correlation"),
    ],
)
def test_a_list_for_a_number_gets_the_sweep_that_was_meant(choice, key):
    with pytest.raises(InputError) as caught:
        model_of(choice, f"{key}=[0.1,0.2]")
    hint = f"To sweep {key.rpartition('.')[2]}, write -m {key}=0.1,0.2."
    assert str(caught.value).endswith(f"not [0.1, 0.2]. {hint}")


def test_so_does_a_list_that_a_users_noise_rejects_only_when_it_is_sampled():
    Path("hum_noise.py").write_text(
        "class Hum:\n"
        "    def __init__(self, peak=1.0): self.peak = peak\n"
        "    def sample(self, rng, shape): return rng.normal(0, self.peak, shape)\n"
        "    def denoise(self, r, var): return r, var\n"
    )
    with pytest.raises(InputError, match=r"raised ValueError.*-m noises\.hum\.peak=1,2\.$"):
        model_of("+noises.hum={_target_:hum_noise.Hum,peak:[1,2]}", "noise=hum")


def test_a_parameter_that_takes_a_list_gets_no_hint():
    with pytest.raises(InputError, match="two values") as caught:
        model_of("signal=binary", "signal.points=[1,1]", "rho=0")
    assert "-m" not in str(caught.value)

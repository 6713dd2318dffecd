"""``vampbench solve``."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import io
from support import error_db

from pipeline import solve
from pipeline.priors import BernoulliGaussian, Laplace

RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((60, 100)), np.where(np.arange(100) % 20 == 0, 1.0, 0)
Y = A @ X + 0.01 * RNG.standard_normal(60) + 5 * np.eye(60)[6] - 9 * np.eye(60)[41]


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    io.savemat("A.mat", {"A": A})
    np.savetxt("y.csv", Y)


def test_it_solves_names_the_outliers_and_plots(cli):
    status, output, _ = cli("solve", "A.mat", "y.csv", "--out", "x.csv", "--plot", "x.png")
    assert status == 0
    assert error_db(np.loadtxt("x.csv"), X) < -40
    assert "Outliers: 2 of 60; rows from 1, worst first: 42, 7" in output
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")
    assert output.endswith("Wrote x.csv\nWrote x.png\n")

    signal, noise = re.findall(r"prior \(learned\): (.*)", output)
    assert (
        cli("solve", "A.mat", "y.csv", "--signal", signal, "--noise", noise, "--out", "again.npy")[
            0
        ]
        == 0
    )
    assert error_db(np.load("again.npy"), X) < -40


def test_given_priors_and_full_outputs(cli):
    want = solve(A, Y, signal=BernoulliGaussian(0.9), noise=Laplace(0.1))
    priors = ["--signal", "bernoulli_gaussian:rho=0.9", "--noise", "Laplace(0.1)"]
    for name in ("x.csv", "x.mat"):
        cli("solve", "A.mat", "y.csv", *priors, "--out", name, "--full")
    np.testing.assert_allclose(
        np.loadtxt("x.csv", delimiter=",", skiprows=1), np.c_[want.x, want.x_var], atol=1e-12
    )
    np.testing.assert_allclose(io.loadmat("x.mat")["w"], want.w[:, None], atol=1e-12)


def test_many_right_hand_sides_and_a_scipy_prior(cli):
    np.save("ys.npy", np.c_[Y, -Y])
    status, output, _ = cli(
        "solve", "A.mat", "ys.npy", "--noise", "scipy.stats.t(2, scale=0.01)", "--out", "x.npz"
    )
    assert (status, "Right-hand side 2" in output) == (0, True)
    assert error_db(np.load("x.npz")["x"], np.c_[X, -X]) < -35


def test_it_says_when_it_could_not(cli):
    status, output, errors = cli("solve", "A.mat", "y.csv", "--max-iter", 2, "--out", "x.npy")
    assert (status, "NOT converged" in output, "did not converge" in errors) == (1, True, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "old.csv"], "--force"),
        (["--out", "y.csv", "--force"], "one of the inputs"),
        (["--out", "x.txt"], ".npy, .npz, .mat, .csv"),
        (["--out", "no/x.csv"], "no folder"),
        (["--noise", "laplace"], "needs its parameters"),
        (["--noise", "Laplas(1)"], "Did you mean 'Laplace'"),
        (["--noise", "Laplace(b=1)"], "'b'"),
        (["--noise", "Laplace(open('old.csv', 'w'))"], "Cannot read"),
        (["--signal", "BernoulliGaussian(95)"], "5% non-zero"),
        (["--damping", "2"], "at most 1"),
    ],
)
def test_bad_flags_get_one_message_and_overwrite_nothing(cli, flags, words):
    Path("old.csv").write_text("mine")
    status, _, errors = cli("solve", "A.mat", "y.csv", *flags)
    assert (status, errors.count("\n"), words in errors) == (2, 1, True)
    assert Path("old.csv").read_text() == "mine"
    np.testing.assert_array_equal(np.loadtxt("y.csv"), Y)

"""The 50% points of exact recovery, and m/n as an axis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import sweep

from pipeline import recovery_threshold
from pipeline.priors import BernoulliGaussian
from pipeline.report import intervals
from pipeline.report.transitions import l1_curve, transition_points


def l1_limit(share):
    """The least m/n for a share of non-zeros, as the statistical dimension of the descent cone."""

    def dimension(tau):
        tail = integrate.quad(lambda z: (z - tau) ** 2 * stats.norm.pdf(z), tau, np.inf)[0]
        return share * (1 + tau**2) + 2 * (1 - share) * tail

    return optimize.minimize_scalar(dimension, bounds=(0, 6)).fun


@pytest.mark.slow
def test_the_l1_curve_is_donoho_and_tanners():
    ratios, sparsities = l1_curve()
    assert np.interp(0.5, ratios[::-1], sparsities[::-1]) == pytest.approx(0.386, abs=5e-4)
    for ratio, sparsity in zip(ratios[50:600:100], sparsities[50:600:100], strict=True):
        assert l1_limit(ratio * sparsity) == pytest.approx(ratio, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.001, 0.05, 0.15])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_covers_although_points_share_their_trials(width, sign):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 21)
    thresholds = 0.437 + width * rng.standard_normal((300, 1, 30))
    rate = intervals.wilson((sign * (grid[:, None] - thresholds) > 0).sum(2).ravel(), np.array(30))
    columns = dict(zip(("exact_rate", "exact_rate_low", "exact_rate_high"), rate, strict=True))
    rows = pd.DataFrame(
        {"line": np.arange(300).repeat(21), "at": np.tile(grid, 300), "finished": 30} | columns
    )
    found = transition_points(rows, "line", "at")
    assert ((found["low"] < 0.437) & (found["high"] > 0.437)).mean() >= 0.95
    assert found["value"].mean() == pytest.approx(0.437, abs=0.013)
    assert transition_points(rows[rows["at"] > 0.9], "line", "at").empty


@pytest.mark.slow
def test_m_over_n_is_an_axis_and_a_phase_diagram_has_its_halfway_points(cli):
    grid = ["n=60", "noise=gaussian", "snr_db=inf", "solver=noise_vamp", "trials=12", "max_iter=60"]
    sweep("-m", "m=15,30,45", "rho=[0.2,0.5,0.7,0.85,0.95]", *grid)
    assert cli("report", "run", "--x", "m/n", "--metric", "exact", "--select", "rho=0.7")[0] == 0
    assert Path("run/figures/exact-m_over_n-gaussian.svg").exists()
    assert pd.read_csv("run/summary.csv")["m/n"].tolist() == [0.25, 0.5, 0.75]
    found = pd.read_csv("run/transitions.csv").squeeze()
    rates = pd.read_csv("run/summary.csv")["exact_rate"]
    assert found["along"] == "m/n"
    assert found["low"] < found["value"] < found["high"]
    assert np.interp(found["value"], [0.25, 0.5, 0.75], rates) == pytest.approx(0.5)
    assert (
        cli("report", "run", "--select", "m/n=0.25", "--select", "rho=0.2", "--metric", "nrmse")[0]
        == 0
    )
    assert not Path("run/transitions.csv").exists()


def check_donoho_tanner(table):
    for row in table.query("along == 'rho'").to_dict("records"):
        ratio, share = row["m/n"], 1 - row["value"]
        if row["solver"] == "lasso":
            miss = (share - optimize.brentq(lambda e, r=ratio: l1_limit(e) - r, 1e-3, 0.99)) / ratio
        else:
            miss = ratio - recovery_threshold(BernoulliGaussian(row["value"]))
        print(row["solver"], ratio, f"{miss:+.3f}")
        yield abs(miss)


@pytest.mark.slow
def test_the_measured_transitions_are_those_of_theory(cli):
    grids = {"noise_vamp": "[0.64,0.67,0.7,0.73,0.76]", "lasso": "[0.76,0.79,0.81,0.83,0.86]"}
    for solver, rhos in grids.items():  # each around its own transition
        overrides = ["m=200", f"solver={solver}", f"rho={rhos}", "cluster=inline", f"out={solver}"]
        assert cli("run", "experiment=donoho_tanner", *overrides)[0] == 0
    table = pd.concat(pd.read_csv(f"{solver}/m=200/transitions.csv") for solver in grids)
    misses = list(check_donoho_tanner(table.assign(**{"m/n": 0.5})))
    assert len(misses) == 2 and max(misses) < 0.03

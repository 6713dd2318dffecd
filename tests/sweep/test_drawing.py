"""``draw_problem``, and the lines of it that ``status`` prints."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, sweep, tiny

import pipeline
from pipeline import draw_problem, open_results, solve

CELL = ["noise=impulsive", "snr_db=12", "rho=0.9", "solver=noise_vamp"]


def nrmse(a, x, y, signal, noise, max_iter):
    found = solve(a, y, signal=signal, noise=noise, form="scalar", max_iter=max_iter).x
    return np.linalg.norm(a @ (found - x)) / np.linalg.norm(a @ x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pipeline.solvers.ConvergenceWarning")
@pytest.mark.parametrize(
    "matrix", sorted({path.stem for path in ROOT.glob("conf/matrix/*")} - {"ofdm"})
)
@pytest.mark.parametrize(
    "size", ["m=40 n=60", "m=40 n=60 draws=30 complex=true", "m=170 n=200 draws=2"]
)
def test_solving_a_drawn_problem_gives_the_stored_error(matrix, size):
    max_iter = 4 if "draws=30" in size else 100  # a few tell the problems apart just as well
    settings = [f"matrix={matrix}", *size.split(), f"max_iter={max_iter}"]
    if matrix == "file":
        shape = [int(each[2:]) for each in size.split()[:2]]
        np.save(
            "A.npy", np.random.default_rng(0).normal(size=(7, *shape) if "30" in size else shape)
        )
        settings.append("matrix.path=A.npy")
    grid = [
        "noise=[gaussian,impulsive]",
        "snr_db=[3,12]",
        "solver=noise_vamp",
        "rho=0.9",
        "trials=2",
    ]
    stored = sweep(*settings, *grid).nrmse.sel(noise="impulsive", snr_db=12, trial=1).item()
    drawn = draw_problem([*settings, *CELL], trial=1)
    np.testing.assert_allclose(
        drawn.y, (drawn.A @ drawn.x[..., None])[..., 0] + drawn.w, atol=1e-10
    )
    if "draws" not in size:
        errors = [nrmse(drawn.A, drawn.x, drawn.y, drawn.signal, drawn.noise, max_iter)]
    else:
        each = zip(drawn.A, drawn.x, drawn.y, drawn.noise, strict=True)
        errors = [nrmse(a, x, y, drawn.signal, noise, max_iter) for a, x, y, noise in each]
        last = draw_problem([*settings, *CELL], trial=1, draw=len(errors) - 1)
        np.testing.assert_array_equal(last.y, drawn.y[-1])
    assert np.mean(errors) == pytest.approx(stored, rel=1e-3)


@pytest.mark.parametrize("draws", [1, 5])
def test_a_drawn_ofdm_block_gives_the_stored_error(draws):
    """VAMP has a step of its own on this link, so the linear estimate is compared."""
    link = ["matrix=ofdm", "m=16", "n=12", "signal=qpsk", "noise=gaussian", "snr=nominal"]
    link += ["snr_db=10", "solver=lmmse", f"draws={draws}"]
    errors = []
    for drawn in (draw_problem(link, trial=1, draw=k) for k in range(draws)):
        gram = drawn.A.conj().T @ drawn.A + 0.1 * np.eye(12)
        found = np.linalg.solve(gram, drawn.A.conj().T @ drawn.y)
        errors.append(np.mean(abs(found - drawn.x) ** 2))
    assert sweep(*link, "trials=2").nmse.sel(trial=1).item() == pytest.approx(np.mean(errors))


def test_a_matrix_too_large_to_form_still_gives_its_vectors():
    drawn = draw_problem(
        [*CELL, "matrix=dct", "m=100000", "n=200000", "cluster=slurm", "cluster.cores=2"]
    )
    assert drawn.y.shape == (100_000,) and not Path("outputs").exists()
    with pytest.raises(ValueError, match="formed as a dense array"):
        drawn.A  # noqa: B018


@pytest.mark.parametrize(
    ("overrides", "options", "words"),
    [
        (["noise=laplace"], {}, "A cell has one snr_db"),
        (["-m", "m=10,20", *CELL], {}, "several stores"),
        (CELL, {"trial": -1}, "trial must be"),
        (CELL, {"draw": 1}, "draw must be"),
    ],
)
def test_anything_but_one_cell_is_refused(overrides, options, words):
    with pytest.raises(ValueError, match=words):
        draw_problem(overrides, **options)


def listed(cli, folder, kind):
    found = re.findall(rf"  {kind}: (.*)\n    (pipeline.*)", cli("status", folder)[1])
    return [(place, eval(line, {"pipeline": pipeline})) for place, line in found]


@pytest.mark.slow
def test_status_lists_failed_and_worst_cells_with_lines_that_draw_them(cli):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/own.yaml").write_text(
        '# @package _global_\nnoises: {"it\'s odd": {_target_: pipeline.priors.Laplace}}\n'
        'noise: ["it\'s odd"]\nsolvers: {zero: {_target_: loud.solver, _partial_: true}}\n'
        "solver: [zero]\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: '3,4'}}}\n"
    )
    Path("conf/loud.py").write_text(
        "def solver(A, y, signal, noise):\n    assert y[0] < 0.2\n    return y[0] * 100 * A.T @ y\n"
    )
    command = ["-cd", "conf", "experiment=own", *tiny("trials=9"), "cluster=inline", "report=false"]
    assert cli("run", *command, "out=run")[0] == 1
    failed, worst = (listed(cli, "run/seed=4", kind) for kind in ("Failed", "Worst"))
    results = open_results("run/seed=4")
    assert len(failed) == (results.status == 3).sum() and all(
        each.y[0] >= 0.2 for _, each in failed
    )
    drawn = worst[0][1]
    misfit = drawn.A @ (drawn.y[0] * 100 * drawn.A.T @ drawn.y - drawn.x)
    assert np.linalg.norm(misfit) / np.linalg.norm(drawn.y - drawn.w) == pytest.approx(
        results.nrmse.max()
    )


def test_the_lines_of_a_store_of_the_first_release_draw_its_problems(cli):
    shutil.copytree(ROOT / "tests/fixtures/format_1", "run")
    place, drawn = listed(cli, "run", "Worst")[0]
    assert drawn.A.shape == (20, 40) and set(drawn.x) == {-1, 0, 1} and "snr_db=0" in place

"""Small problems in stacks, ``draws`` and ``snr=nominal``."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import model_of, sweep, tiny

from pipeline import matrices, open_results
from pipeline.arrays import standard_normal
from pipeline.inference.problem import Problem
from pipeline.matrices.dense import Dense
from pipeline.matrices.stack import Stack
from pipeline.simulation.model import Point
from pipeline.simulation.problems import Block, ProblemSet, stacks_of
from pipeline.simulation.trial import run_cells

LINK = ["m=8", "n=4", "signal=qpsk", "rho=0", "noise=gaussian", "snr=nominal"]


def every_cell(model):
    return run_cells(model, np.arange(model.grid.points * model.grid.trials))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(9, 4), (5, 5), (3, 7), (1, 1)])
def test_a_stack_does_what_each_of_its_matrices_does(shape, is_complex):
    rng = np.random.default_rng(0)
    values = standard_normal(rng, (12, *shape), is_complex)
    values[3, :, 0] = values[3, :, -1]
    values[5, 0] *= 1e-7
    for owners in (np.arange(12), rng.integers(12, size=90), np.array([5, 3, 5]), np.array([7])):
        stack = Stack(values).take(owners)
        x, r = (standard_normal(rng, (len(owners), size), is_complex) for size in shape[::-1])
        vx, vw = 10 ** rng.uniform(-3, 1, (2, len(owners), 1))
        got = stack.forward(x), stack.adjoint(r), *stack.resolve(r, vx, vw)
        for row, a in enumerate(values[owners]):
            inverse = np.linalg.inv(vx[row] * a @ a.conj().T + vw[row] * np.eye(shape[0]))
            u = inverse @ r[row]
            for ours, want in zip(
                got, (a @ x[row], a.conj().T @ r[row], u, a.conj().T @ u), strict=True
            ):
                np.testing.assert_allclose(ours[row], want, rtol=1e-6, atol=1e-8)
            resolution = vx[row] * np.diag(a.conj().T @ inverse @ a).real
            for own in stack.resolution(vx, vw)[row], Dense(a).resolution(vx, vw)[row]:
                np.testing.assert_allclose(own, resolution, rtol=1e-6, atol=1e-9)
            assert stack.gain[row] == pytest.approx(Dense(a).gain)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "m=20 n=40",
        "m=8 n=4 signal=qpsk rho=0",
        "m=30 n=16 complex=true matrix=correlated",
        "m=6 n=10 matrix=rademacher history=true",
        "m=14 n=16 matrix=dct signal=binary rho=[0,0.5]",
        "m=24 n=20 matrix=conditioned matrix.condition_number=1e5",
    ],
)
def test_stacked_trials_see_the_same_problems_and_get_the_same_answers(settings):
    common = [*settings.split(), "noise=[gaussian,impulsive]", "trials=5", "precision=double"]
    common += ["solver=[vamp,noise_vamp,blind_vamp,entrywise_vamp,gamp,lmmse]", "max_iter=6"]
    stacked, single = model_of(*common), model_of(*common)
    vars(single)["stack_trials"] = 1
    assert stacked.stack_trials >= 5
    first, second = every_cell(stacked).variables, every_cell(single).variables
    assert not first["error"].any()
    for name in first.keys() - {"seconds", "error"}:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-4, atol=1e-7, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ["gaussian", "rademacher", "correlated", "conditioned", "dct"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_stack_is_distributed_as_single_draws(matrix, is_complex):
    ensemble, rng = model_of(f"matrix={matrix}").ensemble, np.random.default_rng(0)
    many = ensemble.draw_stack(rng, 4000, 3, 5, is_complex).dense()
    single = np.array([ensemble.draw(rng, 3, 5, is_complex, False).dense() for _ in range(1500)])
    for statistic in (lambda a: a, lambda a: a.conj().mT @ a, lambda a: abs(a @ a.conj().mT) ** 2):
        ours, theirs = statistic(many), statistic(single)
        assert (abs(ours.mean(0) - theirs.mean(0)) <= 0.14 * theirs.std(0) + 1e-12).all()
    exact, sampled = (
        kind.gains(ensemble, 3, 5, is_complex) for kind in (type(ensemble), matrices.Ensemble)
    )
    assert exact == pytest.approx(sampled, rel=0.06)


def test_a_cell_averages_its_draws_and_counts_them():
    settings = [*LINK, "snr_db=2", "solver=noise_vamp", "draws=1500", "max_iter=8", "trials=1"]
    model, cell = model_of(*settings), sweep(*settings).squeeze()
    [blocks] = stacks_of(model, [0])
    drawn, point = ProblemSet(model, blocks), Point("gaussian", 2.0, 0.0, "noise_vamp")
    y, truth = drawn.problem(point, np.arange(1500))
    assert len(np.unique(y[:, 0])) == 1500 and len(blocks) > 1
    problem = Problem(y, truth.signal, truth.noise, owners=np.arange(1500))
    found = model.solvers["noise_vamp"].solve_batch(drawn.matrix, [problem], [truth], model.stop)
    flips = np.stack(
        [np.sign(part(found.x)) != np.sign(part(truth.x)) for part in (np.real, np.imag)]
    )
    a, ser = drawn.matrix.dense(), flips.any(0).mean(1)
    misfit, clean = (np.linalg.norm(a @ v[..., None], axis=1) for v in (found.x - truth.x, truth.x))
    want = {
        "nrmse": (misfit / clean).mean(),
        "ser": ser.mean(),
        "ser_var": ser.var(),
        "ber": flips.mean(),
        "ber_var": flips.mean((0, 2)).var(),
        "fer": (ser > 0).mean(),
        "unconverged": (~found.converged).sum(),
        "exact": (misfit / clean < 1e-6).sum(),
    }
    assert {name: cell[name].item() for name in want} == pytest.approx(want)
    assert (cell.status, cell.failed) == (2, 0) and cell.unconverged > 0


def test_draws_keep_their_problems_whatever_the_grid_and_the_release():
    settings = [*LINK, "draws=700", "snr_db=3", "solver=lmmse", "trials=2"]
    alone = sweep(*settings)
    wider = sweep(
        *settings, "snr_db=[0,3]", "solver=[vamp,lmmse]", "trials=2", "max_iter=1", "out=b"
    )
    np.testing.assert_allclose(wider.nmse.sel(alone.coords), alone.nmse)
    np.testing.assert_allclose(
        alone.nmse.values.ravel(), [0.27368257956985, 0.28181618043610], rtol=1e-9
    )


@pytest.mark.parametrize("size", ["m=200 n=200", "m=6 n=9 matrix=lazy_gaussian"])
def test_draws_work_where_nothing_is_stacked(size):
    settings = [*size.split(), "noise=laplace", "snr_db=10", "solver=noise_vamp", "trials=1"]
    one, two, three = (every_cell(model_of(*settings, f"draws={k}")).nrmse[0] for k in (1, 2, 3))
    assert len({one, 2 * two - one, 3 * three - 2 * two}) == 3
    assert 3 * three > 2 * two > one > 0


@pytest.mark.slow
def test_memory_does_not_grow_with_draws():
    def peak(draws):
        model = model_of(*LINK, "snr_db=20", "solver=lmmse", "trials=1", f"draws={draws}")
        tracemalloc.start()
        every_cell(model)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(80_000) < 1.1 * peak(10_000)


@pytest.mark.parametrize("own", ["solver", "prior"])
def test_a_failed_problem_is_counted_and_the_rest_of_its_cell_is_kept(cli, own):
    Path("picky.py").write_text(
        "def solver(A, y, signal, noise):\n"
        "    if abs(y).max() > 2.8: raise KeyError('too loud')\n"
        "    return A.T @ y\n"
        "class Prior:\n"
        "    def sample(self, rng, shape): return rng.normal(size=shape)\n"
        "    def denoise(self, r, var):\n"
        "        if r.shape[1] == 4 and abs(r).max() > 3.5: raise KeyError('too loud')\n"
        "        return r / (1 + var), var / (1 + var) + 0 * r\n"
    )
    chosen = {
        "solver": ["+solvers.own={_target_:picky.solver,_partial_:true}", "solver=own"],
        "prior": ["+noises.own._target_=picky.Prior", "noise=own", "solver=noise_vamp"],
    }[own]
    settings = tiny("m=4", "n=3", "rho=0", "noise=gaussian", "snr_db=0", "draws=100", "snr=nominal")
    status, output, errors = cli(
        "run", *settings, *chosen, "cluster=inline", "out=run", "report=false"
    )
    results = open_results("run")
    failed = int(results.failed.sum())
    assert status == 1 and f"{failed} problems failed" in errors and "too loud" in output
    assert ((results.failed > 0) & (results.failed < 50) & (results.status == 2)).all()
    assert np.isfinite(results.nrmse).all()
    said = cli("status", "run")[1]
    assert f"problems {300 - failed} solved" in said and f"{failed} x KeyError" in said


@pytest.mark.slow
def test_a_cell_of_many_draws_times_out_as_a_whole():
    Path("slow.py").write_text(
        "import time\ndef solver(A, y, signal, noise):\n    time.sleep(0.02)\n    return A.T @ y\n"
    )
    own = ["+solvers.own={_target_:slow.solver,_partial_:true}", "solver=[own,lmmse]", "draws=1000"]
    with pytest.warns(UserWarning, match="1,000 problems failed"):
        results = sweep(
            *tiny(*own, "noise=gaussian", "snr_db=0", "trials=1", "cluster.cell_timeout=1")
        )
    assert results.status.values.ravel().tolist() == [3, 1]
    assert "cluster.cell_timeout" in results.error.values.flat[0]


@pytest.mark.parametrize(
    "settings",
    ["noise=sparse_outliers", "noise=laplace matrix=correlated signal=non_negative rho=0.2"],
)
def test_a_nominal_snr_holds_on_average_with_one_scale(settings):
    model = model_of(
        *settings.split(), *["rho=0"] * ("rho" not in settings), "m=4", "n=6", "snr=nominal"
    )
    drawn = ProblemSet(model, [Block(0, 0, 200_000)])
    point = Point(model.grid.noise[0], 7.0, model.grid.rho[0], "vamp")
    y, truth = drawn.problem(point, np.arange(200_000))
    assert np.ptp(truth.noise.factor) == 0
    assert np.sum((y - truth.w) ** 2) / np.sum(truth.w**2) == pytest.approx(10**0.7, rel=0.025)


def test_under_a_nominal_snr_no_solver_is_told_the_size_of_w():
    results = sweep(*LINK, "snr_db=3", "trials=20")
    np.testing.assert_allclose(*results.nmse.squeeze().values, atol=1e-12)


@pytest.mark.slow
def test_many_tiny_trials_are_told_of_draws(cli):
    command = ["run", *LINK, "snr_db=9", "solver=lmmse", "cluster=inline", "report=false"]
    assert "draws=10000 trials=1 " in cli(*command, "trials=1e4", "out=many")[1]
    assert "Note" not in cli(*command, "trials=100", "out=few")[1]

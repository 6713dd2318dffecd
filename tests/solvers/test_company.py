"""A solver's results do not depend on which other solvers a sweep holds."""

import numpy as np
import pytest
import yaml
from support import ROOT, model_of

from pipeline.errors import InputError
from pipeline.simulation.trial import run_cells

VAMP = "_target_:pipeline.solvers.Vamp"
OWN = {  # a batch is solved in the order of the labels, so these come before and after the others
    "assume_t": f"{VAMP},noise:student_t",
    "assume_normal_x": f"{VAMP},signal:{{_target_:pipeline.priors.Gaussian}}",
    "with_normal_x": f"{VAMP},signal:{{_target_:pipeline.priors.Gaussian}}",
    "a_learned_x": f"{VAMP},signal:learn",
    "an_entrywise": f"{VAMP},form:entrywise,noise:learn",
}
SHIPPED = list(yaml.safe_load((ROOT / "conf/catalogue.yaml").read_text("utf-8"))["solvers"])
SHARING = ["vamp", "noise_vamp", "blind_vamp", "memoryless_vamp", "entrywise_vamp", *OWN]
MATRICES = sorted(path.stem for path in ROOT.glob("conf/matrix/*.yaml"))


def model_with(settings, labels):
    entries = (f"+solvers.{label}={{{entry}}}" for label, entry in OWN.items())
    return model_of(*settings, *entries, f"solver=[{','.join(labels)}]")


def errors(model):
    """Return each solver's NRMSE in every cell. It is NaN where the solver did not converge."""
    found = run_cells(model, np.arange(model.grid.points * model.grid.trials))
    assert not (found.status == 3).any(), set(found.error)
    by_solver = np.where(found.status == 1, found.nrmse, np.nan).reshape(-1, len(model.solvers))
    return dict(zip(model.solvers, by_solver.T, strict=True))


def random_settings(rng, matrix):
    m = int(rng.integers(24, 40))
    n = int(rng.integers(m, 2 * m) if matrix == "dct" else rng.integers(4, m // 2))
    if matrix == "file":
        np.save("A.npy", rng.standard_normal((rng.choice([1, 6]), m, n)))
    signals = ["signal=qpsk rho=0", "signal=binary rho=0", "rho=0.7"]
    choices = [
        ["rho=0.9"] if matrix == "dct" else signals[:1] if matrix == "ofdm" else signals,
        ["noise=impulsive", "noise=student_t", "noise=markov", "noise=[gaussian,class_a]"],
        ["snr=realised", "snr=nominal", "snr=nominal sensor=adc", "draws=2"],
        [f"matrix={matrix}" + " matrix.path=A.npy" * (matrix == "file")],
    ]
    fixed = f"m={m} n={n} snr_db={rng.integers(5, 15)} trials=3 seed={rng.integers(1000)}"
    return " ".join([fixed, *map(rng.choice, choices)]).split()


@pytest.mark.slow
@pytest.mark.parametrize("matrix", MATRICES)
def test_random_solvers_give_the_same_results_alone_and_together(matrix, seed=0):
    rng = np.random.default_rng([seed, *matrix.encode()])
    settings, alone = random_settings(rng, matrix), {}
    for label in dict.fromkeys([*rng.choice(SHARING, 5, False), *rng.choice(SHIPPED, 3, False)]):
        try:
            model = model_with(settings, [label])
        except InputError as error:
            assert "cannot take" in str(error)
        else:
            alone |= errors(model)
    compared = 0
    for label, together in errors(model_with(settings, alone)).items():
        both = np.isfinite(together + alone[label])
        np.testing.assert_allclose(together[both], alone[label][both], 0.02, 1e-4, err_msg=label)
        compared += both.sum()
    assert compared >= 6


def test_on_ofdm_each_solver_is_told_its_own_signal_prior():
    link = ["matrix=ofdm", "signal=qpsk", "rho=0", "noise=impulsive", "snr_db=0", "m=64", "n=48"]
    for labels in ["assume_t", "blind_vamp"], ["blind_vamp", "with_normal_x"]:
        for label, together in errors(model_with(link, labels)).items():
            np.testing.assert_allclose(together, errors(model_with(link, [label]))[label], 0.02)

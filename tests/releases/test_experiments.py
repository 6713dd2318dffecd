"""The shipped experiments of every release, with a user's own size, signal or noise.

Each override here ran in the release that brought the experiment, and must give results for all
the solvers that the experiment listed then.
"""

from pathlib import Path

import pytest

import pipeline

VAMPS = ["vamp", "noise_vamp"]
RELEASES = {  # each one's new experiments, with their solvers and one value of any swept setting
    "f53f4a6": {
        "paper": (VAMPS, ""),
        "conditioning": (["noise_vamp", "gamp"], "matrix.condition_number=3"),
        "convergence": ([*VAMPS, "gamp"], ""),
        "heavy_tails": ([*VAMPS, "blind_vamp"], ""),
        "large_scale": (VAMPS, ""),
        "mismatch": ([*VAMPS, "assume_laplace", "assume_student_t", "blind_vamp"], ""),
        "phase_transition": (["noise_vamp"], ""),
        "qam": (["vamp", "noise_vamp", "learned_noise"], ""),
        "rivals": ([*VAMPS, "blind_vamp", "gamp", "lasso", "robust_lasso", "oracle"], ""),
    },
    "39bb27d": {
        "ber": (["lmmse", "vamp", "entrywise_vamp"], "draws=2"),
        "donoho_tanner": (["lasso", "noise_vamp"], ""),
        "support": ([*VAMPS, "blind_vamp"], ""),
    },
    "5526ded": {
        "adc": (["bussgang", *VAMPS], "sensor.bits=3 draws=2"),
        "few_bits": (["bussgang", "biht", *VAMPS, "blind_vamp"], "sensor.bits=3"),
        "markov": ([*VAMPS, "memoryless_vamp"], ""),
        "ofdm": (["lmmse", "clipping", "blanking", "noise_vamp", "blind_vamp"], "draws=2"),
    },
}
EXPERIMENTS = {name: each for release in RELEASES.values() for name, each in release.items()}
SMALL = "m=8 n=4 rho=0.5 snr_db=10 trials=1 cluster=inline out=run"
OVERRIDES = {
    "size": "m=30 n=14",
    "alphabet": "signal=binary rho=0",
    "sparse_signal": "signal=non_negative",
    "complex_signal": "signal=qam16 signal.order=64 rho=0 noise=impulsive",
    "noise": "noise=[sparse_outliers,binary,cauchy]",
}
NEEDED = {  # what the release asked for beside an override
    ("ber", "sparse_signal"): "until.errors=null",
    ("ofdm", "sparse_signal"): "signal=bernoulli_gaussian",
    ("ofdm", "noise"): "snr=nominal",
    ("mismatch", "complex_signal"): "solvers.assume_laplace.noise=cauchy",
}
REAL_ONLY = {"lasso", "robust_lasso"}


def run(*words):
    """Run the overrides in some strings. Of two with one key, the later counts."""
    given = {each.partition("=")[0]: each for each in " ".join(words).split()}
    return pipeline.run(list(given.values()))


def cases():
    for name, (solvers, _) in EXPERIMENTS.items():
        for kind in OVERRIDES:
            if not (kind == "complex_signal" and REAL_ONLY & set(solvers)):
                yield pytest.param(name, kind, marks=[] if name == "ber" else pytest.mark.slow)


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_an_experiment_runs_with_an_override(name, kind):
    solvers, one_job = EXPERIMENTS[name]
    more = NEEDED.get((name, kind), "")
    results = run(f"experiment={name}", SMALL, one_job, OVERRIDES[kind], more)
    assert results.status.sel(solver=solvers).isin([1, 2]).all()


def test_ber_runs_with_a_noise_of_ones_own_that_has_no_density():
    Path("no_density.py").write_text(
        "class Noise:\n"
        "    def sample(self, rng, shape): return rng.standard_normal(shape)\n"
        "    def denoise(self, r, var): return r / (1 + var), var / (1 + var) + 0 * r\n"
    )
    own = "signal=binary +noises.own._target_=no_density.Noise noise=own"
    results = run("experiment=ber draws=2", SMALL, own)
    assert results.status.sel(solver=EXPERIMENTS["ber"][0]).isin([1, 2]).all()


def test_an_experiment_that_inherits_ber_runs():
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/wide.yaml").write_text(
        "# @package _global_\ndefaults: [ber]\nm: 24\nn: 12\ndraws: 2\ntrials: 1\nsnr_db: 10"
    )
    results = pipeline.run(["-cd", "own", "experiment=wide", "cluster=inline", "out=run"])
    assert results.status.sel(solver=EXPERIMENTS["ber"][0]).isin([1, 2]).all()


def test_every_shipped_experiment_is_listed():
    shipped = (Path(__file__).parents[2] / "conf/experiment").glob("*.yaml")
    assert {path.stem for path in shipped} == set(EXPERIMENTS)

"""A shipped experiment's solver that cannot run is left out. One that the user named is refused."""

from pathlib import Path

import pytest
from support import sweep

from pipeline.config.jobs import plan_jobs
from pipeline.errors import InputError

LARGE = ["m=24", "n=12", "draws=2", "trials=1", "snr_db=10"]
BER = ("lmmse", "vamp", "entrywise_vamp", "search_vamp", "map")
REFUSAL = r"solver map cannot take this signal. It would enumerate 4\^12"


def own_experiments(**texts):
    Path("own/experiment").mkdir(parents=True)
    for name, text in texts.items():
        Path(f"own/experiment/{name}.yaml").write_text(f"# @package _global_\n{text}", "utf-8-sig")
    return Path("own")


def test_a_solver_is_left_out_with_a_note_and_leaves_no_trace_in_the_store(capsys):
    results = sweep("experiment=ber", *LARGE)
    assert set(results.solver.values) == set(BER[:4]) and "solvers.map" not in str(results.attrs)
    assert "solver map is left out, since it cannot take this signal" in capsys.readouterr().out


def test_solvers_that_can_run_all_stay():
    [job], _ = plan_jobs(["experiment=ber"], False, None)
    assert job.settings.model.grid.solver == BER and not job.settings.warnings


@pytest.mark.parametrize(
    "named", [f"solver=[{','.join(BER)}]", "solvers.map._target_=pipeline.solvers.Map"]
)
def test_a_solver_in_an_override_is_refused(named):
    with pytest.raises(InputError, match=REFUSAL):
        plan_jobs(["experiment=ber", *LARGE, named], False, None)


def test_the_last_file_that_lists_the_solvers_decides():
    listed = f"solver: [{','.join(BER)}]"
    folder = own_experiments(
        same=f"defaults: [ber]\n{listed}",
        child="defaults: [same]",
        overruled=f"defaults: [_self_, ber]\n{listed}",
        adc=f"defaults: [ber]\n{listed}",  # it takes the place of the shipped file
    )
    for name in ("same", "child", "adc"):
        with pytest.raises(InputError, match=REFUSAL):
            plan_jobs([f"experiment={name}", *LARGE], False, folder)
    [job], _ = plan_jobs(["experiment=overruled", *LARGE], False, folder)
    assert job.settings.model.grid.solver == BER[:4]


def test_each_store_of_a_multirun_has_the_solvers_that_suit_it():
    swept = ["experiment=ber", "m=24", "n=4,12", "noise=impulsive,gaussian"]
    jobs, refused = plan_jobs(swept, True, None)
    assert [job.settings.model.grid.solver for job in jobs] == [BER, BER[:4]] and not refused
    assert [len(job.settings.warnings) for job in jobs] == [0, 1]


def test_a_shipped_rule_of_errors_is_left_out_and_the_users_own_is_refused():
    sparse = ["experiment=qam", "signal=non_negative", "m=20", "n=10"]
    for more, rule in ("until.skip=true", None), ("until={precision:0.1}", (None, 0.1, None)):
        [job], _ = plan_jobs([*sparse, more], False, None)
        assert job.settings.until == rule and job.settings.model.separate_points == bool(rule)
        assert "until.errors is left out" in job.settings.warnings[0]
    folder = own_experiments(own="defaults: [qam]\nuntil: {errors: 100}")
    for own in "until.errors=100", "until={errors:100}", "experiment=own":
        with pytest.raises(InputError, match="counts symbol errors"):
            plan_jobs([*sparse, own], False, folder)


def test_an_experiment_is_refused_if_no_solver_would_be_left():
    Path("coupled.py").write_text(
        "from pipeline.priors import Gaussian\n"
        "class Noise(Gaussian):\n"
        "    def marginal_prior(self): return Gaussian()\n"
    )
    own = ["+noises.own._target_=coupled.Noise", "noise=own", "sensor=adc", "m=20", "n=40"]
    with pytest.raises(InputError, match="solver noise_vamp cannot take the noise own"):
        plan_jobs(["experiment=phase_transition", *own], False, None)

"""Overrides, users' own files, and multiruns."""

from pathlib import Path

import hydra
import pytest
import yaml
from support import ROOT, copy_of_sweep, model_of, sweep, tiny

from pipeline import open_results
from pipeline.config.arguments import KEYS_HELP
from pipeline.config.compose import Composer, parse
from pipeline.config.jobs import plan_jobs
from pipeline.priors import Laplace


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("trails=2", "Did you mean 'trials'"),
        ("+trails=2", "Did you mean 'trials'"),
        ("~seed", "cannot be removed"),
        ("noise=laplase", "Did you mean 'laplace'"),
        ("solver=[vamp,nope]", "Choose from: vamp"),
        ("noises=laplace", "Choose with noise="),
        ("noise=[]", "empty"),
        ("rho=95", "0.95 means 5% non-zero"),
        ("rho=0.99999999", "nearly always zero"),
        ("+signal.rho=0.5", "grid axis"),
        ("trials=0", "at least 1"),
        ("trials=2.5", "whole number"),
        ("trials=true", "whole number"),
        ("snr_db=nan", "finite number"),
        ("snr_db=[0,-inf]", "snr_db"),
        ("snr_db=0,5", "Add -m"),
        ("snr_db=[0,", "Cannot read"),
        ("seed=-1", "at least 0"),
        ("m=1000000 n=2000000", "GB of memory"),
        ("matrix=dct m=100000 n=200000 solver=lasso", "GB of memory"),
        ("trials=1000000", "limit is 10,000,000"),
        ("trials=100000 history=true", "history=true"),
        ("experiment=papr", "Did you mean 'paper'"),
        ("matrix=[gaussian,dct]", "not a list"),
        ("matrix=dct m=2000", "must not exceed"),
        ("matrix=conditioned matrix.condition_number=0", "at least 1"),
        ("+matrix.size=3", "no setting 'size'"),
        ("complex=true", "Laplace has no complex form"),
        ("signal=qpsk solver=lasso", "no complex form"),
        ("+noises.mine._target_=no.such noise=mine", "cannot import no.such"),
        ("+solvers.vamp.form=odd", "form cannot be"),
        ("solvers.vamp.noise=odd", "Choose from"),
        ("cluster.wrokers=2", "cluster.wrokers"),
        ("+cluster.wrokers=2", "Did you mean 'workers'"),
        ("cluster.workers=0", "at least 1"),
        ("cluster=scheduler", "cluster.address"),
        ("cluster.address=tcp://127.0.0.1:1", "needs cluster=scheduler"),
        ("cluster=slurm cluster.queue='a;b'", "shell characters"),
        ("cluster=slurm cluster.walltime=90", "HH:MM:SS"),
        ("-m cluster.workers=1,2", "cannot be swept"),
        ("-m rho=95,96", "5% non-zero"),
        ("-cd nowhere", "not a folder"),
        ("m=${nope}", "nope"),
        ("--multi", "--help"),
        ("out=s3://bucket/run", "is a URL"),
        ("-m m=10,20 out=file:///run", "is a URL"),
        ("-cn mine", "experiment=mine"),
        ("--config-name mine", "experiment=mine"),
        ("-m matrix=glob(none*)", "matches none"),
        ("-m m=interval(1,2)", "cannot be listed"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, arguments, words):
    status, output, errors = cli("run", *arguments.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert words in errors
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("name", "text", "choice", "words"),
    [
        ("config.yaml", "trials: 2", "paper", "would be ignored"),
        ("experiment/paper.yaml", "# @package _global_\ntrials: 2", "paper", "hidden by"),
        ("experiment/a.yaml", "trials: 2", "a", "@package _global_"),
        ("experiment/a.yaml", "# @package _global_\ntrails: 2", "a", "Did you mean 'trials'"),
        ("experiment/a.yaml", "# @package _global_\ncluster: inline", "a", "cluster"),
        ("experiment/a.yaml", "# @package _global_\nmatrix: dct", "a", "override /matrix"),
        ("experiment/a.yaml", "# @package _global_\ntrials: [2", "a", "cannot be composed"),
    ],
)
def test_silent_failures_in_users_files_become_messages(cli, name, text, choice, words):
    write(f"my conf/{name}", text)
    status, _, errors = cli("run", "-cd", "my conf", f"experiment={choice}")
    assert status == 2
    assert words in errors


@pytest.mark.slow
def test_a_users_experiment_runs(cli):
    write("mine/experiment/a.yaml", "# @package _global_\n{m: 10, n: 20, trials: 2, snr_db: 3}")
    assert cli("run", "experiment=a", "-cd", "mine", "cluster=inline", "report=false")[0] == 0
    assert open_results("outputs/a").nrmse.shape == (2, 1, 1, 2, 2)


def test_help_and_cfg_describe_the_real_config(cli):
    status, output, _ = cli("run", "--cfg", "job", "m=7")
    config = yaml.safe_load(output)
    assert (status, config["m"], config["cluster"]["kind"]) == (0, 7, "local")
    files = [path.stem for path in ROOT.glob("conf/*/*.yaml")]
    for word in (
        *(set(config) - {"noises", "solvers"}),
        *config["noises"],
        *config["solvers"],
        *files,
    ):
        assert word in KEYS_HELP
    assert f"tol={config['tol']}" in KEYS_HELP


@pytest.mark.slow
def test_a_multirun_over_grid_axes_fills_one_store(cli):
    assert (
        cli(
            "run", "-m", *tiny("snr_db=range(0,1,0.3)", "cluster=inline", "out=run", "report=false")
        )[0]
        == 0
    )
    assert open_results("run").snr_db.values.tolist() == [0, 0.3, 0.6, 0.9]
    assert (
        "0 to run"
        in cli("run", *tiny("snr_db=0.9", "cluster=inline", "out=run", "report=false"))[1]
    )


def test_a_multirun_over_settings_makes_a_store_each_and_survives_a_bad_job(cli, svg_only):
    status, _, errors = cli(
        "run",
        "-m",
        *tiny("m=10,0,20", "noise=laplace", "solver=vamp", "snr_db=0", "cluster=inline", "out=run"),
    )
    assert status == 1
    assert "job m=0: m must be" in errors
    results = open_results("run")
    assert results.m.values.tolist() == [10, 20]
    assert results.nrmse.sel(m=10, drop=True).equals(open_results("run/m=10").nrmse)
    assert list(Path("run/figures").glob("nrmse-m-*.svg"))


def test_a_refused_store_does_not_stop_the_other_jobs(cli):
    copy_of_sweep(*tiny("seed=5"), out="run/m=10")
    status, _, errors = cli(
        "run", "-m", *tiny("m=10,20", "cluster=inline", "out=run", "report=false")
    )
    assert (status, "was made with" in errors) == (1, True)
    assert (open_results("run/m=20").status > 0).all()


@pytest.mark.slow
def test_default_folders_are_named_by_settings_alone(cli):
    common = ["run", "cluster=inline", "report=false"]
    cli(*common, *tiny("+noises.mine={_target_:pipeline.priors.Uniform}", "noise=mine"))
    cli(*common, "-m", "n=40", "m=10,20", "trials=1", "snr_db=0")
    cli(*common, *tiny("+_note='../../up'"))
    names = {path.name for path in Path("outputs/paper").iterdir()}
    assert names == {"m=20,n=40", "m=10,n=40", "_note=%27..%2F..%2Fup%27,m=20,n=40"}


def test_a_path_is_text():
    folder = "résultats 1/a=b,c (x)"
    assert sweep(*tiny(f"out={folder}")).equals(open_results(folder))


@pytest.mark.slow
def test_run_works_inside_another_hydra_application():
    with hydra.initialize(version_base=None):
        assert sweep(*tiny()).sizes["trial"] == 3
        assert hydra.compose(overrides=["+own=1"]) == {"own": 1}


QUIET = ("cluster=inline", "report=false", "snr_db=0", "trials=1", "max_iter=3")


def stores():
    return {str(path.parent) for path in Path().rglob("results.zarr")}


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["-m"], []])
def test_one_more_value_joins_the_stores_of_a_multirun(cli, flags):
    cli("run", "-m", *tiny("m=10,20", "out=s", *QUIET))
    assert cli("run", *flags, *tiny("m=30", "out=s", *QUIET))[0] == 0
    assert "0 to run" in cli("run", *flags, *tiny("m=10", "out=s", *QUIET))[1]
    assert open_results("s").m.values.tolist() == [10, 20, 30]


@pytest.mark.slow
def test_a_slice_of_a_multirun_finds_its_stores(cli):
    cli("run", "-m", *tiny("m=10,20", "seed=0,1", "out=s", *QUIET))
    cli("run", "-m", *tiny("m=10", "seed=1,2", "out=s", *QUIET))
    assert stores() == {
        f"s/m={m},seed={k}" for m, k in ((10, 0), (10, 1), (10, 2), (20, 0), (20, 1))
    }


@pytest.mark.slow
def test_stores_that_another_would_hide_are_named(cli):
    cli("run", "-m", *tiny("seed=0,1", "out=s", *QUIET))
    for again in (["m=20"], ["-m", "seed=2,3"]):
        status, _, errors = cli("run", *tiny(*again, "out=s", *QUIET))
        assert (status, "s stands for its own store alone" in errors) == (0, True)


def test_each_swept_experiment_brings_its_own_sweep():
    jobs, _ = plan_jobs(["experiment=paper,conditioning", "out=s"], True, None)
    folders = [job.folder.name for job in jobs]
    assert (len(folders), folders[0]) == (10, "experiment=paper")
    assert folders[-1] == "experiment=conditioning,matrix.condition_number=100000000"


@pytest.mark.parametrize(
    ("swept", "is_idle"),
    [
        ("+noises.cauchy.scale=1,2", True),
        ("solvers.gamp.damping=0.5,1", True),
        ("+noises.laplace.scale=1,2", False),
        ("+noises.gaussian.variance=1,2", False),  # the solver vamp assumes it
    ],
)
def test_a_sweep_that_changes_nothing_is_named(capsys, swept, is_idle):
    plan_jobs([swept, "m=10,20"], True, None)
    key = swept.lstrip("+").partition("=")[0]
    assert (f"{key} changes nothing" in capsys.readouterr().err) == is_idle


def test_out_is_interpolated_in_a_multirun(monkeypatch):
    monkeypatch.setenv("SCRATCH", "far away")
    jobs, _ = plan_jobs(["m=10,20", "out=${oc.env:SCRATCH}/b"], True, None)
    assert [str(job.folder) for job in jobs] == ["far away/b/m=10", "far away/b/m=20"]


@pytest.mark.slow
def test_a_glob_sweeps_a_group():
    write("own/matrix/mine.yaml", "_target_: pipeline.matrices.Gaussian")
    jobs, _ = plan_jobs(["matrix=glob(*,exclude=[c*,lazy*])"], True, Path("own"))
    names = [job.settings.recorded["matrix"] for job in jobs]
    assert names == ["dct", "gaussian", "mine", "ofdm", "rademacher"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_yaml_with_a_byte_order_mark_is_read(encoding):
    write("own/experiment/a.yaml", "")
    Path("own/experiment/a.yaml").write_text("# @package _global_\r\nm: 7\r\n", encoding)
    assert plan_jobs(["experiment=a"], False, Path("own"))[0][0].settings.model.m == 7


def test_run_goes_on_after_a_conflict_and_then_raises():
    copy_of_sweep(*tiny("seed=5"), out="run/m=10")
    with pytest.raises(ValueError, match=r"(?s)m=0: m must be.*run/m=10 was made with"):
        sweep("-m", *tiny("m=0,10,20"))
    assert (open_results("run/m=20").status > 0).all()


def test_a_long_plan_is_announced(capsys):
    plan_jobs(["seed=range(9)"], True, None)
    assert "Checking 9 jobs" in capsys.readouterr().err


@pytest.mark.parametrize(
    "overrides",
    [
        "experiment=conditioning m=7",
        "matrix.condition_number=3 matrix=conditioned ~noises.cauchy ++seed=2 +_n=4 n=${_n}",
        "cluster=slurm +cluster.options={a:{b:1}} noises.laplace={loc:2} snr_db=[1,2] snr_db.0=5",
    ],
)
def test_cached_groups_give_the_config_of_a_full_composition(overrides):
    """A config folder, even an empty one, turns the cache off."""
    parsed = parse(overrides.split())
    cached, full = Composer(None), Composer(Path())
    assert cached.compose(parsed) == full.compose(parsed)
    assert cached.experiment_sweep(parsed) == full.experiment_sweep(parsed)
    assert Composer(None).compose([]).config["m"] == 500


@pytest.mark.parametrize("target", ["solvers.MemorylessVamp", "solvers.vamp.Vamp"])
def test_any_vamp_takes_the_label_of_a_noise(target):
    entry = f"+solvers.own={{_target_:pipeline.{target},noise:laplace}}"
    assert model_of(entry, "solver=own").solvers["own"].noise == Laplace()

"""``vampbench report`` on real stores."""

import json
import re
import shlex
import shutil
from contextlib import chdir
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from support import ROOT, sweep, tiny

from pipeline import open_results
from pipeline.report.options import Options
from pipeline.report.scales import log_ticks
from pipeline.report.style import render, styled
from pipeline.report.summary import summarise
from pipeline.report.views import Views
from pipeline.store.reader import load

pytestmark = pytest.mark.filterwarnings("error")
EXPERIMENTS = sorted(path.stem for path in ROOT.glob("conf/experiment/*.yaml"))


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    sweep("m=150", "n=300", "trials=8", "snr_db=[0,10,20]", f"out={folder}")
    return folder


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def assert_nothing_is_cut_off(figure):
    with styled():
        box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= figure.get_figwidth()
    assert box.y0 >= 0 and box.y1 <= figure.get_figheight()


def drawn(folder, **options):
    with styled():
        summary = summarise([load(Path(folder, "results.zarr"))])
        figures = {view.name: view.draw() for view in Views(summary, Options(**options))}
        for figure in figures.values():
            figure.get_layout_engine().execute(figure)
            assert_nothing_is_cut_off(figure)
    return figures


def texts(figure):
    return [each.get_text() for each in figure.findobj(lambda artist: isinstance(artist, Text))]


def test_the_same_store_gives_the_same_bytes_and_the_page_says_how(paper, cli, use_every_format):
    use_every_format()
    cli("report", paper, "--out", "first", "--statistic", "median", "--select", "noise=laplace")
    first = contents("first")
    command = unescape(
        re.findall("<pre>(.*?)</pre>", first[Path("report.html")].decode(), re.S)[-1]
    )
    Path("second").mkdir()
    with chdir("second"):
        assert cli(*shlex.split(command)[1:])[0] == 0
    assert contents("second") == first
    assert {path.suffix for path in first} >= {".pdf", ".svg", ".png", ".csv", ".tex", ".html"}

    pdf = first[Path("figures/nrmse-snr_db-laplace.pdf")]
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf
    assert b"/MediaBox [ 0 0 251 " in pdf
    assert not re.search(r'(src|href)="(?!data:)', first[Path("report.html")].decode())


def test_the_summary_holds_the_stores_statistics(paper, cli):
    cli("report", paper, "--out", "out", "--metric", "iterations", "--select", "noise=laplace")
    table = pd.read_csv("out/summary.csv").set_index(["snr_db", "solver"])
    errors = open_results(paper).nrmse.sel(noise="laplace", snr_db=10).squeeze()
    row = table.loc[10, "noise_vamp"]
    assert (len(table), row.finished, row.failed) == (6, 8, 0)
    assert row.nrmse_mean == pytest.approx(errors[1].mean().item())
    assert row.nrmse_median == pytest.approx(errors[1].median().item())
    assert row.gain_db_mean == pytest.approx(
        20 * np.log10(errors[0].mean() / errors[1].mean()).item()
    )
    assert [path.name for path in Path("out/figures").glob("*.svg")] == [
        "iterations-snr_db-laplace.svg"
    ]


@pytest.mark.slow
def test_exact_recovery_is_shown_as_that(paper):
    figures = drawn(paper)
    axes = figures["nrmse-snr_db-binary"].axes[0]
    assert axes.get_yticklabels()[0].get_text() == "exact"
    assert axes.get_ylim()[0] > 1e-3
    assert "exact" not in texts(figures["nrmse-snr_db-laplace"])
    assert "gain-snr_db-binary" not in figures


@pytest.mark.slow
def test_single_partial_and_failed_trials_are_marked(cli, saved_figures):
    sweep(*tiny("trials=1", "noise=laplace"))
    assert "single trial" in texts(drawn("run")["nrmse-snr_db-laplace"])
    Path("never.py").write_text("def solver(*_): raise OSError('no')")
    with pytest.warns(UserWarning, match="failed"):
        sweep(
            *tiny(
                "snr_db=0",
                "noise=laplace",
                "+solvers.bad={_target_:never.solver,_partial_:true}",
                "solver=[vamp,bad]",
            )
        )
    cli("report", "run")
    for figure in saved_figures.values():
        assert_nothing_is_cut_off(figure)
    shown = texts(saved_figures[Path("run/figures/nrmse-snr_db-laplace.svg").read_bytes()])
    assert "incomplete" in shown
    assert any("3 failed and 9 pending" in each for each in shown)
    assert "3 x OSError: no" in Path("run/report.html").read_text()


@pytest.mark.slow
def test_an_outdated_figure_goes_and_a_users_file_stays(paper, cli):
    shutil.copytree(paper, "run")
    cli("report", "run", "--metric", "nmse")
    Path("run/figures/mine.svg").touch()
    cli("report", "run", "--metric", "exact", "--x", "noise", "--select", "snr_db=10")
    assert {path.name for path in Path("run/figures").glob("*.svg")} == {
        "mine.svg",
        "exact-noise.svg",
    }


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--x m", "Choose from: noise, snr_db, rho"),
        ("--metric ser", "alphabet"),
        ("--baseline gamp", "Choose from: vamp"),
        ("--select snr=0", "Did you mean 'snr_db'"),
        ("--select snr_db=0,7", "no snr_db=7"),
    ],
)
def test_bad_flags_write_nothing(paper, cli, flags, words):
    status, _, errors = cli("report", paper, "--out", "out", *flags.split())
    assert (status, words in errors, Path("out").exists()) == (2, True, False)


def test_a_metric_named_like_a_figure_displaces_none():
    sweep(*tiny("noise=laplace", "+metrics.gain._target_=pipeline.metrics.missed_entries"))
    views = Views(summarise([load(Path("run/results.zarr"))]), Options())
    captions = {view.name: view.caption for view in views}
    assert captions["gain-snr_db-laplace"].startswith("Mean gain")
    assert captions["gain-snr_db-laplace-2"].startswith("Gain over")


@pytest.mark.slow
def test_labels_stay_text_everywhere(cli, use_every_format):
    noises, solvers = ["../../<script>", r"$\frac_%"], ["=1+1", "_a$b$ & {雪}"]
    config = {
        "noise": noises,
        "solver": solvers,
        "noises": {label: {"_target_": "pipeline.priors.Laplace"} for label in noises},
        "solvers": {label: {"_target_": "pipeline.solvers.Vamp"} for label in solvers},
    }
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/odd.yaml").write_text(f"# @package _global_\n{json.dumps(config)}")
    assert (
        cli("run", *tiny("experiment=odd", "cluster=inline", "out=a/b/run"), "-cd", "own")[0] == 0
    )

    assert {path.parent for path in Path().rglob("*.svg")} == {Path("a/b/run/figures")}
    assert all(
        re.fullmatch(r"[a-z][\w=.+-]*", path.name) and ".." not in path.name
        for path in Path().rglob("*.svg")
    )
    page, latex = (Path("a/b/run", name).read_text() for name in ("report.html", "summary.tex"))
    assert page.count("<script>") == 1
    assert "../../&lt;script&gt;" in page
    assert r"\$\textbackslash{}frac\_\% noise" in latex
    assert r"\_a\$b\$ \& \{雪\}" in latex
    assert set(pd.read_csv("a/b/run/summary.csv").solver) == {"'=1+1", solvers[1]}
    figures = list(drawn("a/b/run", metric="nrmse", x="noise").values())
    use_every_format()
    with styled():
        assert all(render(figures[0]).values())  # which shows every label
    for figure in figures:
        own = figure.findobj(
            lambda artist: isinstance(artist, Text) and artist.get_text() in noises + solvers
        )
        assert len(own) >= 3
        assert not any(each.get_parse_math() for each in own)


@pytest.mark.parametrize("span", [0.05, 0.7, 0.85, 2, 5, 12])
def test_a_logarithmic_axis_always_has_a_few_ticks(span):
    for low in np.arange(-7, 1, 0.13):
        assert 3 <= len(log_ticks(low, low + span)) <= 12


@pytest.mark.slow
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_shipped_experiment_runs_and_reports(experiment, cli, saved_figures):
    size = {
        "qam": ["m=64", "n=32"],
        "ber": ["draws=500"],
        "ofdm": ["draws=5"],
        "large_scale": ["m=5500", "n=11000"],
    }.get(experiment, ["m=60", "n=120"])
    status, _, errors = cli(
        "run", f"experiment={experiment}", *size, "trials=2", "cluster=inline", "out=run"
    )
    assert (status, "arning" in errors) == (0, False)
    kind = {
        "qam": "ser-",
        "ber": "ber-",
        "support": "missed-",
        "donoho_tanner": "nmse-",
        "phase_transition": "phase-",
        "convergence": "convergence-",
        "conditioning": "unconverged-",
        "rivals": "time-",
    }
    prefix = kind.get(experiment, "gain-" * (experiment != "large_scale"))
    assert list(Path("run").rglob(f"figures/{prefix}*.svg"))
    store = next(Path("run").rglob("results.zarr"))
    paths = list(store.parent.glob("figures/*.svg"))
    assert paths
    for path in paths:
        assert_nothing_is_cut_off(saved_figures[path.read_bytes()])


def test_a_point_with_no_errors_is_drawn_as_a_bound():
    sweep(
        "m=8",
        "n=4",
        "signal=qpsk",
        "noise=gaussian",
        "solver=vamp",
        "snr_db=[0,40]",
        "draws=50",
        "trials=2",
    )
    summary = summarise([load(Path("run/results.zarr"))])
    for statistic in ("mean", "median"):
        with styled():
            [axes] = next(iter(Views(summary, Options("ser", statistic=statistic)))).draw().axes
        [bound] = [line for line in axes.lines if line.get_markersize() > 10]
        np.testing.assert_allclose(bound.get_xydata(), [[40, 1 - 0.025**0.01]])
        assert "0" not in [label.get_text() for label in axes.get_yticklabels()]
        assert axes.get_ylim()[0] < 1 - 0.025**0.01


def test_the_gain_in_x_is_the_ratio_of_the_mean_nmse():
    baseline, own = sweep(*tiny("noise=impulsive", "snr_db=10")).nmse.mean("trial").values.ravel()
    table = summarise([load(Path("run/results.zarr"))]).table
    assert table["nmse_gain_db_mean"].tolist() == pytest.approx([0, 10 * np.log10(baseline / own)])

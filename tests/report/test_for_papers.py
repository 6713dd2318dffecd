"""Names, figures and summary.tex, as they go into a paper."""

import re
import subprocess
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.text import Text
from support import ROOT, needs, sweep, tiny

from pipeline.report.names import NOISES, SHIPPED_SOLVERS, Names
from pipeline.report.options import Options
from pipeline.report.style import render, styled
from pipeline.report.summary import summarise
from pipeline.report.views import Views
from pipeline.store.reader import load

pytestmark = pytest.mark.filterwarnings("error")
CATALOGUE = yaml.safe_load((ROOT / "conf/catalogue.yaml").read_text())
PAGE = r"""\documentclass[%s]{IEEEtran}
\usepackage{booktabs,graphicx}
\begin{document}
\begin{figure}\centering\includegraphics{%s}\caption{A figure.}\end{figure}
%s
Text.
\end{document}
"""


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rivals")
    solvers = "solver=[vamp,noise_vamp,entrywise_vamp,gamp,oracle]"
    sweep(
        "m=100", "n=200", "trials=12", "snr_db=[5,10,20]", solvers, "history=true", f"out={folder}"
    )
    return summarise([load(folder / "results.zarr")])


@pytest.fixture(scope="module")
def drawn(summary):
    """Return a function that draws a figure of the summary. Tests share it, so none may edit it."""

    views_with = cache(partial(Views, summary))

    @cache
    def draw(name, **options):
        with styled():
            views = views_with(Options(**options))
            figure = next(view for view in views if view.name.startswith(name)).draw()
            figure.draw_without_rendering()
        return figure

    return draw


def texts(figure):
    return {each.get_text() for each in figure.findobj(Text)}


@pytest.mark.slow
def test_every_shipped_label_has_a_name_of_its_own():
    entries = CATALOGUE["solvers"].copy()
    for path in ROOT.glob("conf/experiment/*.yaml"):
        entries |= (yaml.safe_load(path.read_text()) or {}).get("solvers", {})
    assert all(map(SHIPPED_SOLVERS.fullmatch, entries))
    for label, (kind, _) in NOISES.items():
        assert CATALOGUE["noises"][label]["_target_"] == f"pipeline.priors.{kind}"
    solvers = f"solver=[{','.join(CATALOGUE['solvers'])}]"
    sweep(*tiny("trials=1", "snr_db=10", "noise=laplace", "signal=binary", "n=6", "rho=0", solvers))
    names = Names(summarise([load(Path("run/results.zarr"))]), [])
    assert not set(map(names.solver, names.solvers)) & set(entries)
    assert len(set(map(names.description, names.solvers))) == len(CATALOGUE["solvers"])


def test_a_name_follows_what_the_solver_really_is():
    own = "+solvers.mine={_target_:pipeline.solvers.Vamp,noise:learn}"
    sweep(*tiny("solvers.vamp.noise=laplace", own, "solver=[vamp,mine]"))
    names = Names(summarise([load(Path("run/results.zarr"))]), [])
    assert list(map(names.solver, ["vamp", "mine"])) == ["VAMP assuming Laplace", "mine"]
    assert "a learned noise prior" in names.description("mine")


@pytest.mark.slow
def test_names_and_titles(drawn):
    title = "Laplace noise, ρ = 0.95, m = 100, n = 200"
    assert {title, "VAMP with noise prior"} <= texts(drawn("nrmse-snr_db-laplace"))
    given = ("noise_vamp=Ours ($k=2$)", "snr_db=Eb/N0", "nrmse=Error")
    shown = texts(drawn("nrmse-snr_db-laplace", names=given, has_titles=False))
    assert {"Ours ($k=2$)", "Eb/N0", "Error", "Standard VAMP"} <= shown
    assert not any("noise" in each or "trials" in each for each in shown)


@pytest.mark.slow
def test_the_flags_reach_every_file_but_the_csv(summary, cli):
    flags = ["--name", "vamp=Theirs", "--name", "laplace=Heavy", "--no-title", "--metric", "nrmse"]
    assert cli("report", summary.stores[0].folder, "--out", "out", *flags)[0] == 0
    page, latex = (Path("out", name).read_text() for name in ("report.html", "summary.tex"))
    assert all(word in each for word in ("Theirs", "Heavy") for each in (page, latex))
    assert "--name=vamp=Theirs --name=laplace=Heavy --no-title" in page
    assert "vamp" in set(pd.read_csv("out/summary.csv").solver)
    for given, words in (
        ("vmap=X", "Did you mean 'vamp'"),
        ("vamp", "LABEL=TEXT"),
        ("vamp=", "give a text"),
    ):
        status, _, errors = cli("report", summary.stores[0].folder, "--out", "no", "--name", given)
        assert (status, words in errors, Path("no").exists()) == (2, True, False)


def test_the_exact_band_lies_under_a_break(drawn):
    for noise, breaks in (("binary", 1), ("laplace", 0)):
        lines = drawn(f"nrmse-snr_db-{noise}").axes[0].lines
        assert [line.get_gid() for line in lines].count("break") == breaks


def test_only_theory_is_a_solid_line(summary, drawn):
    theory = summary.table["nrmse_theory"].dropna()
    for name, count in (("nrmse-snr_db-laplace", 4), ("gain", 0), ("convergence-laplace", 0)):
        lines = [
            each.get_xydata() for each in drawn(name).axes[0].lines if each.get_linestyle() == "-"
        ]
        curves = [xy for xy in lines if len(xy) > 1 and np.isfinite(xy).all()]  # not intervals
        assert len(curves) == count
        assert all(np.isin(xy[:, 1], theory).all() for xy in curves)


def test_a_time_axis_has_several_labels(drawn):
    labels = drawn("time").axes[0].get_xticklabels()
    assert len({each.get_text() for each in labels}) >= 3


def test_the_table_has_the_solvers_side_by_side(summary, cli):
    selection = ["--select", "solver=vamp,noise_vamp", "--select", "noise=laplace"]
    cli("report", summary.stores[0].folder, "--out", "out", "--metric", "nrmse", *selection)
    latex, table = Path("out/summary.tex").read_text(), pd.read_csv("out/summary.csv")
    rows = re.findall(r"^(\d+) & (.*) \\\\", latex, re.M)
    assert [int(snr) for snr, _ in rows] == [5, 10, 20]
    cells = np.array([re.findall(r"\$([\d.]+)\\pm([\d.]+)\$", row) for _, row in rows], float)
    values, halves = cells.reshape(6, 2).T
    assert (abs(values - table.nrmse_mean) < 0.2 * halves).all()
    np.testing.assert_allclose(halves, table.nrmse_mean_high - table.nrmse_mean, rtol=0.2)
    assert latex.count("Laplace") == latex.count("0.95") == 1


@needs("pdflatex")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "flags"),
    [
        ("", ""),
        ("", "--statistic median --metric nmse"),
        ("experiment=rivals", "--name vamp=WWWWWWWWWWWWWWWWWWWWWWWWWWWW_&_100%_of_Ω"),
        ("experiment=heavy_tails", "--no-title --name cauchy=" + "/a/long/path" * 8),
        ("experiment=qam until.errors=5", ""),
        ("experiment=support snr_db=[0,inf] rho=[0.8,0.9]", ""),
        ("experiment=conditioning noise=[class_a,sparse_outliers]", ""),
        ("experiment=phase_transition", ""),
        ("noise=binary snr_db=[0,10,inf] rho=0.7", "--db --metric nmse"),
    ],
)
def test_a_figure_and_the_table_fit_a_page_of_ieeetran(
    cli, saved_figures, use_every_format, overrides, flags
):
    size = ["m=40", "n=40" if "qam" in overrides else "n=60", "trials=6", "cluster=inline"]
    assert cli("run", *overrides.split(), *size, "out=run", "report=false")[0] == 0
    assert cli("report", "run", "--out", "out", *flags.split())[0] == 0
    use_every_format()
    with styled():
        figure = saved_figures[min(Path("out/figures").glob("*.svg")).read_bytes()]
        Path("figure.pdf").write_bytes(render(figure)["pdf"])
    table = r"\input{out/summary.tex}"
    if "longer than a page" not in Path("out/summary.tex").read_text():
        table = rf"\begin{{table}}\caption{{A table.}}\centering{table}\end{{table}}"
    for kind in ("conference", "journal"):
        Path("paper.tex").write_text(PAGE % (kind, "figure.pdf", table))
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout
        assert not re.findall("Overfull.*|Float too large.*", done.stdout)

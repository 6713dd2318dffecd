"""The manual: its commands and their output, its links, its site, and the help of the command."""

import argparse
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
import yaml
from pages import PAGES, matches, run_page
from support import ROOT

from pipeline import cli, open_results
from pipeline.config.arguments import KEYS_HELP
from pipeline.config.compose import GROUPS, default_config

RUNNABLE = [
    name
    for name, path in PAGES.items()
    if re.search("^vampbench |^```python", path.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize(
    "name",
    [each if each == "files" else pytest.param(each, marks=pytest.mark.slow) for each in RUNNABLE],
)
def test_a_page_runs(name, monkeypatch, request):
    if name not in ("reports", "files", "getting-started", "error-rates"):
        request.getfixturevalue("svg_only")
    monkeypatch.syspath_prepend(Path.cwd())
    for shown, printed in run_page(name):
        assert matches(shown, printed), f"The page shows\n{shown}\nbut this is printed:\n{printed}"
    if name == "extending":
        study = open_results("outputs/bursts")
        assert study.peak.notnull().all() and study.missed.notnull().all()
        assert Path("outputs/bursts/figures/peak-snr_db-recording.svg").exists()
        spikes = open_results("outputs/spikes").sel(solver="noise_vamp")
        assert (spikes.nrmse < 1e-6).all()
        assert (spikes.nrmse_theory == 0).all()
        assert (open_results("outputs/ridge").status == 1).all()


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")
    ):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_an_output_must_match_in_words_and_numbers():
    assert matches("a 1.00\n...\nb\n", "a  1.01\nx\ny\nb\n")
    assert not any(matches("a 1.00\n", each) for each in ("a 1.2\n", "b 1.00\n", "a 1\nmore\n"))


@pytest.mark.slow
def test_the_site_builds_with_no_broken_link():
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "--site-dir",
        Path.cwd() / "site",
    ]
    subprocess.run(command, cwd=ROOT, check=True)
    assert "impulsive" in Path("site/search/search_index.json").read_text("utf-8")
    for page in Path("site").glob("*.html"):
        sources = re.findall(r'<img[^>]* src="([^"]+)"', page.read_text("utf-8"))
        assert all(Path("site", unquote(each).lstrip("/")).exists() for each in sources), page


@pytest.mark.parametrize("command", ["run", "report", "status", "merge", "solve"])
def test_every_flag_has_a_help_text(command):
    getattr(cli, command).add_arguments(parser := argparse.ArgumentParser())
    assert [each.dest for each in parser._actions if not each.help] == []


def test_every_key_and_shipped_name_is_in_the_help_and_the_reference():
    catalogue = yaml.safe_load((ROOT / "conf/catalogue.yaml").read_text("utf-8"))
    files = [path.stem for group in GROUPS for path in ROOT.glob(f"conf/{group}/*.yaml")]
    names = {*default_config(), *GROUPS, *files, *catalogue["noises"], *catalogue["solvers"]}
    for text in (KEYS_HELP, PAGES["config"].read_text("utf-8")):
        assert names - set(re.findall(r"\w+", text)) == {"defaults"}

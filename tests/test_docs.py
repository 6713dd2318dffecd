"""The commands and examples of the README and the docs, at a reduced size, and their links."""

import importlib
import re
import shlex
from pathlib import Path

import pytest
from support import ROOT

from pipeline import open_results
from pipeline.cli import main

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
RUNNABLE = [
    name
    for name, path in PAGES.items()
    if re.search("^vampbench |^```python", path.read_text("utf-8"), re.M)
]
ON_WORKERS = ("README", "clusters", "extending")
"""The pages whose commands run on their own cluster. Those of the others run in this process."""


def run_page(name):
    """Follow a page from top to bottom. Each Python block goes on from the earlier ones."""
    names = {"__name__": "__main__"}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGES[name].read_text("utf-8"), re.S):
        if named := re.search(r"^# (\S+\.(?:py|yaml))$", block, re.M):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, "utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(re.sub(r"trials=\d+", "trials=2", block).replace("side = 256", "side = 64"), names)
        elif language == "bash":
            for line in block.splitlines():
                run_line(shlex.split(line, comments=True), name in ON_WORKERS)


def run_line(words, on_workers):
    if words[0] != "vampbench":  # installing and the long scripts are CI's own steps
        assert all((ROOT / word).exists() for word in words if word.startswith("scripts/"))
        return
    if words[1] == "run":
        needs_a_site = {"cluster=scheduler", "cluster=slurm"} & set(words)
        words += ["--cfg", "job"] if needs_a_site else ["trials=2"]
        if not on_workers and not any(word.startswith("cluster") for word in words):
            words.append("cluster=inline")
    assert main(words[1:]) == 0


@pytest.mark.parametrize(
    "name",
    [each if each == "files" else pytest.param(each, marks=pytest.mark.slow) for each in RUNNABLE],
)
def test_a_page_runs(name, monkeypatch, request):
    if name not in ("reports", "files"):
        request.getfixturevalue("svg_only")
    monkeypatch.syspath_prepend(Path.cwd())
    run_page(name)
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
            assert anchor in [each.lower().replace(" ", "-") for each in headings]

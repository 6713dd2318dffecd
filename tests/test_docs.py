"""The commands and examples of the README and the docs, at a reduced size, and their links."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT

from pipeline import open_results

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
RUNNABLE = [
    name
    for name, path in PAGES.items()
    if re.search("^vampbench |^```python", path.read_text("utf-8"), re.M)
]


def run_page(name):
    """Follow a page from top to bottom. Each Python block goes on from the earlier ones."""
    program = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGES[name].read_text("utf-8"), re.S):
        if named := re.search(r"^# (\S+\.(?:py|yaml))$", block, re.M):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, "utf-8")
        elif language == "python":
            program += re.sub(r"trials=\d+", "trials=2", block).replace("side = 64", "side = 24")
            Path("example.py").write_text(program, "utf-8")
            subprocess.run(
                [sys.executable, "-W", "error::RuntimeWarning", "example.py"], check=True
            )
        elif language == "bash":
            for line in block.splitlines():
                run_line(shlex.split(line, comments=True))


def run_line(words):
    if words[0] != "vampbench":  # installing and the long scripts are CI's own steps
        assert all((ROOT / word).exists() for word in words if word.startswith("scripts/"))
        return
    if words[1] == "run":
        needs_a_site = {"cluster=scheduler", "cluster=slurm"} & set(words)
        words += ["--cfg", "job"] if needs_a_site else ["trials=2"]
    subprocess.run([*COMMAND, *words[1:]], check=True)


@pytest.mark.parametrize(
    "name",
    [
        each if each in ("extending", "own-data") else pytest.param(each, marks=pytest.mark.slow)
        for each in RUNNABLE
    ],
)
def test_a_page_runs(name):
    run_page(name)
    if name == "extending":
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

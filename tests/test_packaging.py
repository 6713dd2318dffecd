"""The package as users install it."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, sweep, tiny

from pipeline import open_results


def text_of(name):
    return (ROOT / name).read_text("utf-8")


PROJECT = tomllib.loads(text_of("pyproject.toml"))["project"]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def call(*command):
    """Run a command that must succeed, and return all that it prints."""
    ended = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert ended.returncode == 0, ended.stdout
    return ended.stdout


def new_environment():
    """Make the empty environment venv/, and return the command for its pip."""
    call(sys.executable, "-m", "venv", "--without-pip", "venv")
    return [*PIP, "--python", "venv/bin/python"]


@pytest.fixture
def copy(tmp_path):
    """Return a copy of the checkout, with nothing built in it."""
    skipped = shutil.ignore_patterns(".*", "outputs", "build", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, tmp_path / "copy", ignore=skipped)


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads(text_of("pyproject.toml"))["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for path in ROOT.glob("pipeline/**/__init__.py")
    }
    assert set(listed) == found | {"pipeline.conf"}


def test_the_same_versions_are_stated_everywhere():
    pythons = [each.split()[-1] for each in PROJECT["classifiers"] if "Python :: 3." in each]
    past = f"3.{int(pythons[-1][2:]) + 1}"
    assert PROJECT["requires-python"] == f">={pythons[0]},<{past}"
    for page in "README.md", "docs/getting-started.md":
        assert f"Python {', '.join(pythons[:-1])} or {pythons[-1]}" in text_of(page)
    assert re.findall(r"python_of (3\.\d+)", text_of(".ci/run")) == [pythons[0], pythons[-1]]
    assert f"version: {PROJECT['version']}\n" in text_of("CITATION.cff")

    major, minor = re.search(r"^numba==(\d+)\.(\d+)", text_of("scripts/pins.txt"), re.M).groups()
    [numba] = (each for each in PROJECT["dependencies"] if each.startswith("numba"))
    assert numba.endswith(f",<{major}.{int(minor) + 1}")


@pytest.mark.slow
def test_an_install_after_an_update_ships_only_todays_files(copy):
    gone = [copy / "pipeline/solvers/gone.py", copy / "conf/experiment/gone.yaml"]
    for path in gone:
        path.touch()
    call(*PIP, "install", "--no-deps", "--no-compile", "--target", "before", copy)
    for path in gone:
        path.unlink()
    call(*PIP, "install", "--no-deps", "--no-compile", "--target", "after", copy)
    assert [len(list(Path(each).rglob("gone.*"))) for each in ("before", "after")] == [2, 0]


@pytest.mark.slow
def test_an_uninstall_leaves_nothing_to_hide_an_editable_install(copy, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("home").resolve()))
    install = [*new_environment(), "install", "--no-deps", "--no-compile"]
    call(*install, copy)
    fill = "from pipeline.kernel import cache; cache.fetch('a.code', b'', lambda: b'x')"
    call("venv/bin/python", "-c", fill)
    call(*install, "--editable", copy)
    found = call("venv/bin/python", "-c", "import pipeline; print(pipeline.__file__)")
    assert found.strip() == str(copy / "pipeline/__init__.py")
    assert Path("home/vampbench/a.code").exists()


@pytest.mark.slow
@pytest.mark.skipif(
    not {"OTHER_PYTHON", "CI"} & set(os.environ), reason="needs OTHER_PYTHON, as in .ci/run"
)
def test_a_store_extends_on_another_python_to_what_one_run_gives():
    pythons = {"this": sys.executable, "other": os.environ["OTHER_PYTHON"]}
    assert call(pythons["this"], "-V") != call(pythons["other"], "-V")
    grid = tiny("noise=[laplace,alpha_stable]", "precision=double", "report=false")
    run = ["-m", "pipeline", "run", "cluster=inline", *grid]
    direct = sweep(*grid, "snr_db=[0,10,20]", "trials=5", "out=direct")
    for first, second in permutations(pythons):
        call(pythons[first], *run, f"out={first}")
        old = open_results(first)
        said = call(pythons[second], *run, "snr_db=[0,10,20]", "trials=5", f"out={first}")
        assert "24 stored" in said and "Warning" not in said
        new = open_results(first)
        assert new.seconds.sel(old.coords).equals(old.seconds)
        np.testing.assert_allclose(new.nrmse, direct.nrmse, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs(source, copy):
    """The wheel gets the pinned versions, and the git URL the lowest that pyproject.toml allows."""
    versions = ROOT / "scripts/pins.txt"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", copy)
        target = str(next(Path("dist").glob("*.whl")))
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
            call(*git, *step)
        target, versions = f"git+{copy.as_uri()}", Path("lowest.txt")
        stated = PROJECT["dependencies"]
        versions.write_text("\n".join(each.split(",")[0].replace(">=", "==") for each in stated))
    call(*new_environment(), "install", "--no-compile", "--constraint", versions, target, "pytest")
    shutil.rmtree(copy)

    call("venv/bin/vampbench", "run", "trials=2")
    assert len(list(Path("outputs/paper/figures").glob("nrmse-*.pdf"))) == 2
    assert Path("outputs/paper/report.html").exists()
    save = (
        "import h5py, numpy as np; a = np.vander(np.arange(9.0), 2); np.savez('d', A=a, y=a.sum(1))"
    )
    call("venv/bin/python", "-c", save)
    call("venv/bin/vampbench", "solve", "d.npz", "--out", "x.csv")
    np.testing.assert_allclose(np.loadtxt("x.csv"), 1)
    rivals = subprocess.run(
        ["venv/bin/vampbench", "run", "solver=lasso"], capture_output=True, text=True
    )
    assert (rivals.returncode, "[sklearn]" in rivals.stderr) == (2, True)
    if source == "git":
        examples = (
            f"import sys; sys.path.append({str(ROOT / 'tests')!r}); import pages\n"
            "outputs = list(pages.run_page('README'))\n"
            "assert outputs and all(pages.matches(*each) for each in outputs), outputs"
        )
        assert "cannot be loaded" not in call("venv/bin/python", "-c", examples)

"""The package as users install it."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import ROOT


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for path in ROOT.glob("pipeline/**/__init__.py")
    }
    assert set(listed) == found | {"pipeline.conf"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs(source):
    """The wheel gets the pinned versions, and the git URL the lowest that pyproject.toml allows."""

    def call(*command):
        subprocess.run(command, check=True)

    copy = Path("copy").resolve()
    skipped = shutil.ignore_patterns(".*", "outputs", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, copy, ignore=skipped)
    versions = ROOT / "scripts/pins.txt"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", copy)
        target = str(next(Path("dist").glob("*.whl")))
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
            call(*git, *step)
        target, versions = f"git+{copy.as_uri()}", Path("lowest.txt")
        stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        versions.write_text("\n".join(each.split(",")[0].replace(">=", "==") for each in stated))
    call(sys.executable, "-m", "venv", "--without-pip", "venv")
    pip = [sys.executable, "-m", "pip", "--python", "venv/bin/python"]
    call(*pip, "install", "--quiet", "--no-compile", "--constraint", versions, target)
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

import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under ``--dist loadgroup``, run the ``alone`` tests one at a time, unless they name a group.

    Those in the group "waiting" mostly sleep, and so run beside them.
    """
    for item in items:
        if item.get_closest_marker("alone") and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("racing"))


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that any test imports


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def svg_only(monkeypatch):
    """Draw a report's figures only in the format that its page needs."""
    from pipeline.report import style

    monkeypatch.setattr(style, "FORMATS", ("svg",))


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Return its exit status, its output and its errors."""
    from pipeline.cli import main

    def call(*arguments):
        capsys.readouterr()
        status = main([str(each) for each in arguments])
        return status, *capsys.readouterr()

    return call

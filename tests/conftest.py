import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side

import pytest


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that any test imports


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Return its exit status, its output and its errors."""
    from pipeline.cli import main

    def call(*arguments):
        capsys.readouterr()
        status = main([str(each) for each in arguments])
        return status, *capsys.readouterr()

    return call

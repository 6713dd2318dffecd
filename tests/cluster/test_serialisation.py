"""What is sent to the workers, with no processes."""

import sys
from pathlib import Path

import pytest
from support import model_of

from pipeline.cluster.serialisation import deserialise, serialise


@pytest.fixture
def own_solver(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("packed.py").write_text(
        "import threading\n"
        "class Solver:\n"
        "    def __init__(self, locked=False): self.lock = locked and threading.Lock()\n"
        "    def __call__(self, *_): return 'answer'\n"
    )
    yield "solver=own", "+solvers.own._target_=packed.Solver"
    sys.modules.pop("packed", None)


@pytest.mark.slow
def test_a_users_module_travels_by_value_to_remote_workers_only(own_solver):
    model = model_of(*own_solver)
    remote, local = serialise(model, remote=True), serialise(model, remote=False)
    Path("packed.py").unlink()
    del sys.modules["packed"]
    assert deserialise(remote).solvers["own"].function() == "answer"
    sys.modules.pop("packed", None)
    sys.path.pop(0)  # the sources that came along
    with pytest.raises((ImportError, FileNotFoundError)):
        deserialise(local)


def test_what_cannot_travel_gets_a_message(own_solver):
    with pytest.raises(ValueError, match=r"cannot be sent to the workers.*lock"):
        serialise(model_of(*own_solver, "+solvers.own.locked=true"), remote=False)

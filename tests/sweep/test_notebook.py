"""``run`` in a real Jupyter kernel."""

import pytest
from jupyter_client.manager import KernelManager
from support import assert_identical, sweep, tiny

from pipeline import open_results

PRIOR = """
from pipeline.priors import Laplace
class Mine:
    def sample(self, rng, shape): return Laplace().sample(rng, shape)
    def denoise(self, r, var): return Laplace().denoise(r, var)
"""


@pytest.mark.slow
def test_a_prior_from_a_cell_runs_on_the_default_cluster(monkeypatch):
    settings = tiny("+noises.mine._target_=__main__.Mine", "noise=mine", "out=notebook")
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel()
    client = manager.client()
    try:
        client.wait_for_ready(60)
        for cell in (
            PRIOR,
            f"import pipeline; pipeline.run({settings})",
            f"pipeline.run({[*settings, 'trials=4']})",
        ):
            reply = client.execute_interactive(cell, timeout=120)["content"]
            assert reply["status"] == "ok", reply
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    names = {}
    exec(PRIOR, names)
    monkeypatch.setattr("__main__.Mine", names["Mine"], raising=False)
    sweep(*settings, "out=inline")  # in the same two steps, so that the same trials are stacked
    assert_identical(open_results("notebook"), sweep(*settings, "trials=4", "out=inline"))

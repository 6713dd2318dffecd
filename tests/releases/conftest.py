import pytest


@pytest.fixture
def svg_only(monkeypatch):
    """Save figures in one format. Old releases, on which these tests run too, save them all."""
    monkeypatch.setattr("pipeline.report.style.FORMATS", ("svg",), raising=False)

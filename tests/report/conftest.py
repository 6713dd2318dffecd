"""Most tests here save figures only as SVG, which takes well under half the time of all formats."""

import pytest

from pipeline.report import build, style

EVERY_FORMAT = style.FORMATS


@pytest.fixture(scope="module", autouse=True)
def svg_only():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "FORMATS", ("svg",))
        yield


@pytest.fixture
def use_every_format(monkeypatch):
    """Return a function after whose call figures are saved in every format, as for users."""
    return lambda: monkeypatch.setattr(style, "FORMATS", EVERY_FORMAT)


@pytest.fixture
def saved_figures(monkeypatch):
    """Collect the figures that reports save, by their SVG, so that none is drawn a second time."""
    figures = {}

    def render(figure):
        files = style.render(figure)
        figures[files["svg"]] = figure
        return files

    monkeypatch.setattr(build, "render", render)
    return figures

"""report.html: one file that needs no network and no other file."""

import base64
import json
from collections.abc import Sequence
from importlib.resources import files

import jinja2
import pandas as pd

from pipeline.report import text
from pipeline.report.status import failures
from pipeline.report.summary import Summary


def render_page(
    summary: Summary,
    table: pd.DataFrame,
    figures: Sequence[tuple[str, str, bytes]],
    left_out: int,
    command: str,
) -> str:
    """Return the page. Each figure is a name, a caption and an SVG file."""
    stores = summary.stores
    runs = [run for store in stores for run in json.loads(store.data.attrs["runs"])]
    keys = sorted({key for store in stores for key in store.settings})
    settings = {
        key: _distinct([store.settings[key] for store in stores if key in store.settings])
        for key in keys
    }
    packages = sorted({name for run in runs for name in run["versions"]})
    versions = {
        name: _distinct([run["versions"].get(name, "none") for run in runs]) for name in packages
    }
    if commits := [run["git_commit"] for run in runs if run["git_commit"]]:
        versions["git commit"] = _distinct(commits)
    messages = [line for store in stores for line in failures(store)]
    source = (files("pipeline.report") / "page.html.jinja").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string(source).render(
        counts=text.counts_note(summary.table),
        points=len(summary.table),
        is_partial=bool(summary.table[["pending", "failed"]].to_numpy().any() or messages),
        failures=messages,
        figures=[(name, caption, base64.b64encode(svg).decode()) for name, caption, svg in figures],
        left_out=left_out,
        table=table,
        labels=len(summary.axes) + 1,
        settings=settings,
        versions=versions,
        sweeps=list(dict.fromkeys(run["command"] for run in runs)),
        command=command,
    )


def _distinct(values: Sequence[object]) -> str:
    return ", ".join(
        dict.fromkeys(each if isinstance(each, str) else json.dumps(each) for each in values)
    )

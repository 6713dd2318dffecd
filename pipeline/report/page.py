"""Building report.html: one file that needs no network and no other file."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from importlib.resources import files
from itertools import pairwise
from typing import Any

import jinja2
import numpy as np

from pipeline.report import markers, tables, text
from pipeline.report.charts import Chart
from pipeline.report.options import Options
from pipeline.report.status import StoreCounts
from pipeline.report.style import solver_style
from pipeline.report.summary import Summary
from pipeline.report.views import Views

_MAX_EMBEDDED_BYTES = 10**7  # of a CSV file inside the page; a larger one is linked
_LONG_WORD = re.compile(r"\S{13,}")  # wider than a column of the table on a phone
_AFTER_PUNCTUATION = re.compile(r"(?<=\w[._/=,;:>)\]}'\"])(?=\D)")  # so never inside a number


def render_page(
    summary: Summary,
    options: Options,
    views: Views,
    svgs: Sequence[bytes],
    csv: bytes,
    command: str,
) -> str:
    """Return the page's HTML. Its script draws each chart; without scripts it shows the SVGs."""
    names, table = views.names, tables.display_table(summary, options, views.names)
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
    messages = [line for store in stores for line in StoreCounts(store).failure_lines()]
    source, script = (
        (files("pipeline.report") / name).read_text("utf-8")
        for name in ("page.html.jinja", "page.js")
    )
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["pieces"] = _pieces
    return environment.from_string(source).render(
        counts=text.full_counts_note(summary.table),
        points=len(summary.table),
        is_partial=bool(summary.table[["pending", "failed"]].to_numpy().any() or messages),
        failures=messages,
        solvers=[
            _solver_data(label, names.solver(label), solver_style(label, names.solvers))
            | {"about": names.description(label)}
            for label in names.solvers
        ],
        figures=[
            (view, _base64(svg), view.chart and _chart_data(view.chart))
            for view, svg in zip(views, svgs, strict=True)
        ],
        left_out=views.left_out,
        is_db=options.is_db,
        table=table,
        row_solvers=summary.table["solver"].head(len(table)).tolist(),
        labels=len(summary.varying) + 1,
        conditions=names.conditions(summary.table, summary.constant),
        csv=f"data:text/csv;base64,{_base64(csv)}"
        if len(csv) <= _MAX_EMBEDDED_BYTES
        else "summary.csv",
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        settings=settings,
        versions=versions,
        sweeps=list(dict.fromkeys(run["command"] for run in runs)),
        command=command,
    )


def _pieces(cell: str) -> list[str]:
    """Split a cell where a line may break apart from its spaces: at punctuation in long words."""
    cuts = [
        word.start() + cut.start()
        for word in _LONG_WORD.finditer(cell)
        for cut in _AFTER_PUNCTUATION.finditer(word[0])
    ]
    return [cell[start:end] for start, end in pairwise([0, *cuts, len(cell)])]


def _base64(data: bytes) -> str:
    """Return bytes as base64 text."""
    return base64.b64encode(data).decode()


def _solver_data(label: str, name: str, style: dict[str, Any]) -> dict[str, Any]:
    """Return a solver's label, name, colour and marker, as the template and page.js take them."""
    outline, rank = markers.svg_path(style["marker"]), markers.nesting_rank(style["marker"])
    return {"label": label, "name": name, "colour": style["color"], "marker": outline, "rank": rank}


def _chart_data(chart: Chart) -> dict[str, Any]:
    """Return a chart as page.js takes it: null stands for NaN, and for an infinite x."""

    def plain(value: Any) -> Any:
        """Return a value that JSON can hold, with floats cut to seven digits."""
        if isinstance(value, np.floating):
            return float(f"{value:.7g}") if np.isfinite(value) else None
        return bool(value) if isinstance(value, np.bool_) else value

    series = []
    for each in chart.series:
        fields = each._fields[3:]
        points = [
            dict(zip(fields, map(plain, row), strict=True)) for row in zip(*each[3:], strict=True)
        ]
        series.append({**_solver_data(*each[:3]), "points": points})
    logs = (
        {"x": chart.is_x_log} if (chart.all_values("x") > 0).all() and not chart.categories else {}
    )
    has_one_scale = chart.db_per_decade or (chart.all_values("y") < 0).any()
    logs |= {} if has_one_scale else {"y": chart.is_y_log}
    shared = ["x_label", "y_label", "categories", "zero_name", "is_rate"]
    shared += ["max_reach", "db_per_decade"]
    return {name: getattr(chart, name) for name in shared} | {"series": series, "logs": logs}


def _distinct(values: Sequence[object]) -> str:
    """Return the distinct values, in order, joined by commas."""
    return ", ".join(
        dict.fromkeys(each if isinstance(each, str) else json.dumps(each) for each in values)
    )

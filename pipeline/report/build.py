"""Writing a report's files. The same stores always give the same bytes."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.report import tables
from pipeline.report.ebn0 import with_ebn0
from pipeline.report.edge import Threshold
from pipeline.report.latex import as_latex
from pipeline.report.options import EBN0, Options
from pipeline.report.page import render_page
from pipeline.report.selection import select
from pipeline.report.style import render, styled
from pipeline.report.summary import Summary, summarise
from pipeline.report.views import Views
from pipeline.store.joining import pool_seeds
from pipeline.store.reader import find_stores, load
from pipeline.store.schema import STORE_NAME

_MANIFEST = ".generated"  # lists the files in figures/ that the last report wrote


def report_on(
    inputs: Sequence[Path], out: Path | None, options: Options, threshold: Threshold
) -> str:
    """Read the stores in some folders, and write their report. Return lines that say where."""
    paths = find_stores(inputs)
    stores = select([load(path) for path in paths], options.select)
    summary = summarise(pool_seeds(stores) if options.pool else stores, options.baseline)
    folders = [path.parent for path in paths]
    return write_report(
        summary, folders, out or default_folder(inputs, folders), options, threshold
    )


def write_report(
    summary: Summary,
    runs: Sequence[Path],
    out: Path,
    options: Options,
    threshold: Threshold | None = None,
) -> str:
    """Write summary.csv, summary.tex, figures/ and report.html. Return lines that say where."""
    summary = with_ebn0(summary) if options.x == EBN0 else summary
    views = Views(summary, options, threshold)
    with styled():
        figures = {view.name: render(view.draw()) for view in views}
    folders = [os.path.join(".", os.path.relpath(run, out)).removesuffix("/.") for run in runs]
    command = shlex.join(["vampbench", "report", *folders, "--out", ".", *options.flags()])
    csv, latex = tables.as_csv(summary), as_latex(summary, options, views.names)
    svgs = [formats["svg"] for formats in figures.values()]
    page = render_page(summary, options, views, svgs, csv, command)
    try:
        _replace_figures(
            out / "figures",
            {
                f"{name}.{kind}": data
                for name, formats in figures.items()
                for kind, data in formats.items()
            },
        )
        (out / "summary.csv").write_bytes(csv)
        tables.write_transitions(views.transitions(), out / "transitions.csv")
        (out / "summary.tex").write_text(latex, "utf-8")
        (out / "report.html").write_text(page, "utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {out}: {error.strerror}. The results are safe."
            " Use `vampbench report DIR --out OTHER`."
        ) from error
    more = f"; --select reaches {views.left_out} more slices" * bool(views.left_out)
    return (
        f"Report:  {out / 'report.html'}\n"
        f"Tables:  {out / 'summary.csv'}, summary.tex\n"
        f"Figures: {out / 'figures'} ({len(figures)}{more})"
    )


def default_folder(inputs: Sequence[Path], runs: Sequence[Path]) -> Path:
    """Return where a report goes without --out: a single run's folder, or the inputs' parent.

    If that parent is itself a run, its subfolder compared/ is used, so that the run keeps its own
    report.
    """
    if len(runs) == 1:
        return runs[0]
    common = Path(os.path.commonpath([os.path.abspath(place) for place in inputs]))
    common = common if inputs[0].is_absolute() else Path(os.path.relpath(common))
    return common / "compared" if (common / STORE_NAME).exists() else common


def _replace_figures(folder: Path, files: dict[str, bytes]) -> None:
    """Write figures, and remove those of the last report, which may show outdated results."""
    folder.mkdir(parents=True, exist_ok=True)
    manifest = folder / _MANIFEST
    earlier = set(manifest.read_text("utf-8").split()) if manifest.exists() else set()
    for path in folder.iterdir():
        if path.name in earlier - set(files):
            path.unlink()
    manifest.write_text("\n".join(files), "utf-8")
    for name, data in files.items():
        (folder / name).write_bytes(data)

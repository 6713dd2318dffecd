"""Excel workbooks."""

import warnings
import zipfile
from contextlib import closing
from dataclasses import replace
from typing import Any

from pipeline.files.source import MAX_TEXT_BYTES, Hints, Loaded, Source
from pipeline.files.table import Row, read_table


def read_xlsx(source: Source, hints: Hints) -> Loaded:
    """Read one sheet. A formula counts as the value that was saved with it."""
    import openpyxl

    with zipfile.ZipFile(source.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise source.error(
                f"it unpacks to over {MAX_TEXT_BYTES // 10**6} MB. Save it as .npy or .mat."
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(source.path, read_only=True, data_only=True)) as book:
            sheets = {
                sheet.title: rows for sheet in book.worksheets if (rows := _rows(source, sheet))
            }
    shapes = {name: (len(rows), sum(map(bool, rows[-1].cells))) for name, rows in sheets.items()}
    is_column = len(sheets) == 1 and source.name not in sheets
    name = (replace(source, name=None) if is_column else source).choose(shapes, "sheet")
    rows = sheets[name]
    has_commas = any("," in cell for row in rows for cell in row.cells)
    return read_table(source, rows, hints, ".," if has_commas else ".")._replace(name=name)


def _rows(source: Source, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if any(cells):
            rows.append(Row(line, cells))
            source.check_size((len(rows), len(cells)))
    return rows

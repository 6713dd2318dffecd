"""Reading Octave's text format, which its ``save`` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from pipeline.arrays import Array
from pipeline.files.cells import is_absent
from pipeline.files.formats.contents import Contents, Item, array_table
from pipeline.files.source import Source
from pipeline.files.table import Table
from pipeline.files.text.builder import TableBuilder
from pipeline.files.text.layout import Layout
from pipeline.files.text.stream import Block, blocks, decode

SIGNATURE = re.compile(rb"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_KEYWORD = re.compile(rb"^[#%] (.*)\n", re.MULTILINE)
_NUMERIC_TYPE = re.compile(r"((sparse|float|complex|bool|diagonal|u?int\d+) )*(matrix|scalar|bool)")


@dataclass
class _Variable:
    """One variable of the file: its "# key: value" lines, and its lines of data, unparsed."""

    keys: dict[str, str] = field(default_factory=dict)
    dimensions: tuple[int, ...] = ()
    """The shape of an array that is listed one entry a line, in column-major order."""
    body: list[Block] = field(default_factory=list)

    @property
    def type(self) -> str:
        """Octave's name for its type, such as "complex matrix"."""
        return self.keys.get("type", "").removeprefix("global ")

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape; (1, 1) for a scalar."""
        return self.dimensions or tuple(int(self.keys.get(k, 1)) for k in ("rows", "columns"))

    @property
    def member_count(self) -> int:
        """How many of the variables that follow belong to it."""
        if self.type == "cell":
            return math.prod(self.shape)
        has_fields = self.type.endswith(("struct", "class", "function handle"))
        return int(self.keys.get("length", 0)) * has_fields


def open_octave(source: Source) -> Contents:
    """List the numeric variables and struct fields of the file, without parsing their numbers."""
    items, unreadable = {}, {}

    def visit(variable: _Variable, prefix: str | None) -> None:
        """Record a variable and consume its members. With ``prefix`` None, only skip them."""
        name = None if prefix is None else prefix + variable.keys["name"]
        is_struct = variable.type == "scalar struct"
        if name and _NUMERIC_TYPE.fullmatch(variable.type):
            items[name] = Item(variable.shape, partial(_read, source, variable))
        elif name and not is_struct:
            unreadable[name] = f"of type {variable.type}"
        for _, member in zip(range(variable.member_count), variables, strict=False):
            visit(member, f"{name}." if name and is_struct else None)

    with source.decoding("Octave's text"):  # a size may not be a number
        variables = iter(_variables(source))
        for variable in variables:
            visit(variable, "")
    return Contents(items, unreadable=unreadable)


def _variables(source: Source) -> list[_Variable]:
    """Split the file into variables. The members of a struct or cell follow it in the list."""
    found = [_Variable()]
    for part in _parts(source):
        last = found[-1]
        if isinstance(part, str):
            key, _, value = part.partition(": ")
            found += [_Variable()] * (key == "name")
            found[-1].keys[key] = value.strip()
        elif "ndims" in last.keys and not last.dimensions:
            sizes, _, rest = part.data.partition(b"\n")
            last.dimensions = tuple(map(int, sizes.split()))
            last.body.append(Block(part.line + 1, rest))
        else:
            last.body.append(part)
    return found[1:]


def _parts(source: Source) -> Iterator[str | Block]:
    """Yield each "# key: value" line as a string, and the data between such lines as blocks."""
    for line, data in blocks(source):
        for k, part in enumerate(_KEYWORD.split(data)):
            if k % 2:
                yield decode(part)
            elif part.strip():
                yield Block(line, part)
            line += k % 2 or part.count(b"\n")


def _read(source: Source, variable: _Variable) -> Table:
    """Parse a numeric variable, whether dense, diagonal or sparse, into a table."""
    shape, kind = variable.shape, variable.type
    if kind.startswith("sparse"):
        with source.decoding("Octave's text"):
            count = int(variable.keys.get("nnz", ""))
        source.check_sparse_size(shape)
        triples = _read_numbers(source, variable, count, 3)
        with source.decoding("Octave's text"):
            matrix = sparse.coo_array((triples[:, 2], triples[:, :2].real.T.astype(int) - 1), shape)
        return array_table(source, matrix)
    source.check_size(shape)
    if "diagonal" in kind:
        return Table(
            sparse.diags_array(
                _read_numbers(source, variable, min(shape), 1)[:, 0], shape=shape
            ).toarray()
        )
    if variable.dimensions:
        return Table(_read_numbers(source, variable, math.prod(shape), 1).reshape(shape, order="F"))
    return Table(_read_numbers(source, variable, *shape))


def _read_numbers(source: Source, variable: _Variable, rows: int, columns: int) -> Array:
    """Parse a variable's lines of data into an array, which must have the given shape."""
    if not rows * columns:
        return np.empty((rows, columns))
    body = (each._replace(data=each.data.rstrip() + b"\n") for each in variable.body)
    table = TableBuilder(source, Layout(columns, range(columns)), ".").add_text(body, " ").table()
    values = table.values.copy() if table.text_cells else table.values
    for k, cells in table.text_cells.items():  # in a plain array, NaN means a missing value
        marks = [np.nan if cell and is_absent(cell) else np.inf for cell in cells.tolist()]
        values[np.isnan(values[:, k]), k] = marks
    if len(values) != rows:
        raise source.error(
            f"{variable.keys['name']} should have {rows:,} lines of numbers, but has"
            f" {len(values):,}. Check that the file is complete."
        )
    return values

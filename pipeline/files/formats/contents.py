"""The list of variables, datasets or sheets in a file, and choosing A or y among them."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from scipy import sparse

from pipeline.errors import InputError, did_you_mean
from pipeline.files.messages import listed, printable
from pipeline.files.source import Source
from pipeline.files.table import Table, columns_named


class Item(NamedTuple):
    """A variable, a dataset or a sheet. Its data is read only when ``read`` is called."""

    shape: tuple[int, ...]
    read: Callable[[], Table]
    columns: tuple[str, ...] = ()
    """The names of its columns, if it has any."""

    @property
    def long_axes(self) -> int:
        """The number of axes longer than 1: 0 for a scalar, 1 for a vector, 2 for a matrix."""
        return sum(size > 1 for size in self.shape)


@dataclass(frozen=True)
class Contents:
    """The items of a file, by name. A file of one unnamed table has it under ""."""

    items: Mapping[str, Item]
    kind: str = "variable"
    """What messages call an item: "variable", "dataset" or "sheet"."""
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """The names that hold no numbers, each with a description of what it is instead."""

    @classmethod
    def of(cls, table: Table) -> "Contents":
        """Return the contents of a file that is a single table."""
        return cls({"": Item(table.values.shape, lambda: table, table.names)})

    def within(self, name: str) -> "Contents | None":
        """Return the items inside the struct or group of this name, or None if there are none."""
        inside = {k: v for k, v in self.items.items() if k.startswith((f"{name}.", f"{name}/"))}
        return replace(self, items=inside) if inside else None

    def without(self, name: str | None) -> "Contents":
        """Return the contents less the item of this name, if there is one."""
        return replace(self, items={k: v for k, v in self.items.items() if k != name})

    def choose(self, source: Source, column: str = "", taken: Collection[str] = ()) -> str:
        """Return the name of the item to use for a source's role, or refuse if that is ambiguous.

        The first rule with exactly one match decides: the item is named like the role; it has the
        column ``column``; it is the only one left; it is the only one of the right shape. Items in
        ``taken`` are not considered.
        """
        if "" in self.items:
            return ""
        role, long_axes = source.role, {name: item.long_axes for name, item in self.items.items()}
        available = [
            name
            for name in long_axes
            if name not in taken and (long_axes[name] or name == role != "A")
        ]
        shaped = [name for name in available if (long_axes[name] > 1) == (role == "A")]
        leaves = {name: re.split("[./]", name)[-1] for name in available}
        for matches in (
            [name for name in available if name == role],
            [name for name in available if leaves[name] == role],
            [
                name
                for name in (shaped if role == "A" and shaped else available)
                if leaves[name].lower() == role.lower()
            ],
            [name for name in available if columns_named(self.items[name].columns, column or role)],
            available,
            shaped,
        ):
            if len(matches) == 1:
                return matches[0]
        if not available:
            raise source.error(
                f"it holds no numeric {self.kind} that can be {role}. {self._listing()}"
                f" Save {role} as a plain {'table' if self.kind == 'sheet' else 'array'}."
            )
        raise source.error(
            f"which {self.kind} is {role}? Name it as {source.path}:NAME. {self._listing()}"
        )

    def missing_error(self, source: Source, name: str) -> InputError:
        """Return the error for a name that is not in the file, or that holds no numbers."""
        if name in self.unreadable:
            return source.error(f"{name!r} is {self.unreadable[name]}. {self._listing()}")
        return source.error(
            f"there is no {self.kind} named {name!r}.{did_you_mean(name, self.items)}"
            f" {self._listing()}"
        )

    def _listing(self) -> str:
        """Return a sentence that lists everything in the file, with shapes."""
        parts = [
            f"{name} ({' x '.join(map(str, item.shape)) if item.long_axes else 'one number'})"
            for name, item in self.items.items()
        ] + [f"{name} ({what})" for name, what in self.unreadable.items()]
        return printable(f"It has: {listed(parts, len(parts)) or 'nothing'}.")


def array_table(source: Source, values: Any) -> Table:
    """Wrap a dense or sparse array in a table.

    A sparse array's indices are validated first, since bad ones would make SciPy write out of
    bounds.
    """
    if not sparse.issparse(values):
        return Table(values)
    source.check_sparse_size(values.shape)
    if hasattr(values, "check_format"):
        with source.decoding("a sparse matrix"):
            values.check_format(full_check=True)
    return Table(sparse.csr_array(values) if values.ndim == 2 else values.toarray())

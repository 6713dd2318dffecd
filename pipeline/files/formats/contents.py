"""What a file offers by name, and choosing among that."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from scipy import sparse

from pipeline.errors import InputError, did_you_mean
from pipeline.files.source import Source
from pipeline.files.table import Table, columns_named
from pipeline.files.words import listed, printable


class Item(NamedTuple):
    """A variable, a dataset or a sheet. It is read only if it is chosen."""

    shape: tuple[int, ...]
    read: Callable[[], Table]
    columns: tuple[str, ...] = ()

    @property
    def long_axes(self) -> int:
        return sum(size > 1 for size in self.shape)


@dataclass(frozen=True)
class Contents:
    """A file that holds just one thing has it under the empty name."""

    items: Mapping[str, Item]
    kind: str = "variable"
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """What holds no numbers, and what it is instead."""

    @classmethod
    def of(cls, table: Table) -> "Contents":
        return cls({"": Item(table.values.shape, lambda: table, table.names)})

    def within(self, name: str) -> "Contents | None":
        """Return what a struct or a group of this name holds."""
        inside = {k: v for k, v in self.items.items() if k.startswith((f"{name}.", f"{name}/"))}
        return replace(self, items=inside) if inside else None

    def choose(self, source: Source, column: str = "", taken: Collection[str] = ()) -> str:
        """Pick by the role's name, by a column that only one table has, or by shape."""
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
        if name in self.unreadable:
            return source.error(f"{name!r} is {self.unreadable[name]}. {self._listing()}")
        return source.error(
            f"there is no {self.kind} named {name!r}.{did_you_mean(name, self.items)}"
            f" {self._listing()}"
        )

    def _listing(self) -> str:
        parts = [
            f"{name} ({' x '.join(map(str, item.shape)) if item.long_axes else 'one number'})"
            for name, item in self.items.items()
        ] + [f"{name} ({what})" for name, what in self.unreadable.items()]
        return printable(f"It has: {listed(parts, len(parts)) or 'nothing'}.")


def array_table(source: Source, values: Any) -> Table:
    """Return an array as a table. A sparse one's bad indices would write out of bounds."""
    if not sparse.issparse(values):
        return Table(values)
    source.check_sparse_size(values.shape)
    if hasattr(values, "check_format"):
        with source.decoding("a sparse matrix"):
            values.check_format(full_check=True)
    return Table(sparse.csr_array(values) if values.ndim == 2 else values.toarray())

"""What the readers of all formats share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.arrays import check_size
from pipeline.errors import InputError, did_you_mean

MAX_TEXT_BYTES = 500 * 10**6


@dataclass(frozen=True)
class Hints:
    """The user's answers to what a table leaves ambiguous. None means unanswered."""

    decimal: str | None = None
    index: bool | None = None
    header: bool | None = None


@dataclass(frozen=True)
class Source:
    """Where A or y is: a file and, optionally, a variable, sheet or column in it."""

    role: str
    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, role: str, text: str) -> "Source":
        """Read FILE or FILE:NAME."""
        path, _, name = text.rpartition(":")
        if not Path(text).exists() and path and Path(path).exists():
            return cls(role, Path(path), name)
        return cls(role, Path(text))

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Refuse a size from a file's header, before its data is read."""
        check_size(str(self), shape)

    def check_sparse(self, shape: tuple[int, ...]) -> None:
        """Refuse a sparse matrix whose x or y alone would be too large."""
        self.check_size((max(shape),))

    def choose(self, shapes: Mapping[str, tuple[int, ...]], kind: str = "variable") -> str:
        """Pick from a file's contents: by the name given, by the role's name, or by shape."""
        if self.name is not None:
            if self.name not in shapes:
                raise self.error(
                    f"there is no numeric {kind} of that name.{did_you_mean(self.name, shapes)}"
                    f" The file has: {', '.join(shapes) or 'none'}."
                )
            return self.name
        axes = {name: sum(size > 1 for size in shape) for name, shape in shapes.items()}
        for fitting in (
            [name for name in shapes if name == self.role],
            [name for name in shapes if name.lower() == self.role.lower()],
            list(shapes),
            [name for name in shapes if axes[name] == (2 if self.role == "A" else 1)],
        ):
            if len(fitting) == 1:
                return fitting[0]
        if not shapes:
            raise self.error(f"it holds no numeric {kind}. Save {self.role} as a plain array.")
        listed = ", ".join(f"{name} ({' x '.join(map(str, s))})" for name, s in shapes.items())
        raise self.error(
            f"which {kind} is {self.role}? Name it as {self.path}:NAME. It has: {listed}."
        )


class Loaded(NamedTuple):
    """An array as a file holds it."""

    values: Any
    name: str | None = None
    """The variable or sheet that it came from."""
    columns: tuple[str, ...] = ()
    counts_first: bool = False
    """The first row counts 0, 1, 2, ... so it may be a header."""
    notes: tuple[str, ...] = ()
    gap: int | None = None
    """The first blank line between rows, which may stand for a missing value."""

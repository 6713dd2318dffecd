"""Where an input is, the user's hints on how to read it, and the errors that reading raises."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.arrays import check_size
from pipeline.errors import InputError, RunError, describe

MAX_TEXT_BYTES = 500 * 10**6  # after unpacking; it bounds the time and memory that a read takes
_DECODING_ERRORS = (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class Hints:
    """The options of ``vampbench solve`` that say how to read the files. None means detect it."""

    decimal: str | None = None
    index: bool | None = None
    header: bool | None = None
    sheet: str | None = None
    target: str | None = None
    drop: tuple[str, ...] = ()
    intercept: bool = False
    weights: str | None = None
    drop_missing: bool = False

    @classmethod
    def from_words(cls, decimal: Any, index: Any, header: Any, **others: Any) -> "Hints":
        """Build hints from the words that flags and config keys take: yes, no, point, comma."""
        answers: dict[Any, Any] = {"yes": True, "no": False, "point": ".", "comma": ","}
        return cls(*(answers.get(each, each) for each in (decimal, index, header)), **others)


@dataclass(frozen=True)
class Source:
    """Where A or y is: a file and, optionally, a variable, sheet or column in it."""

    role: str
    """What the array is, as messages call it: "A", "y" or "w"."""
    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, role: str, text: str) -> "Source":
        """Parse FILE or FILE:NAME. Both may hold colons, so the longest existing path is FILE."""
        for end in [len(text), *(k for k in range(len(text) - 1, 0, -1) if text[k] == ":")]:
            if Path(text[:end]).exists():
                return cls(role, Path(text[:end]), text[end + 1 :] or None)
        return cls(role, Path(text))

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    def error(self, message: str) -> InputError:
        """Return an ``InputError`` whose message starts with this source."""
        return InputError(f"{self}: {message}")

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Refuse a shape with too many entries. Call it before the data is read."""
        check_size(str(self), shape)

    def check_sparse_size(self, shape: tuple[int, ...]) -> None:
        """Refuse a sparse matrix whose x or y alone would be too large."""
        self.check_size((max(shape),))

    @contextmanager
    def decoding(self, kind: str, *library_errors: type[Exception]) -> Iterator[None]:
        """Turn a library's errors on a damaged file into an ``InputError``.

        Wrap only the library's call, so that our own bugs are not blamed on the file. ``kind``
        names the format in the message, and ``library_errors`` are further exceptions that mean
        damage.
        """
        errors: tuple[type[Exception], ...] = (*_DECODING_ERRORS, *library_errors)
        try:
            yield
        except (InputError, PermissionError):
            raise
        except errors as error:
            raise self.error(
                f"cannot read it as {kind} ({describe(error)})."
                " Check that it is complete, and that its extension is right."
            ) from error

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Turn any unexpected exception during a read into a one-line error.

        Wrap the whole read. What ``decoding`` did not catch is no evidence of a bad file, so it
        becomes a ``RunError``, unless it is a missing permission.
        """
        try:
            with np.errstate(all="ignore"):  # the numbers are not yet checked
                yield
        except (InputError, RunError):
            raise
        except PermissionError as error:
            raise self.error("you may not read it. Change its permissions.") from error
        except MemoryError as error:
            raise RunError(
                f"{self}: memory ran out while reading it. Free some, or use a larger machine."
            ) from error
        except Exception as error:
            raise RunError(
                f"{self}: an internal error stopped the read ({describe(error)}). The file may"
                " well be sound. Please report this; saving it as .npy or .csv gets round it."
            ) from error

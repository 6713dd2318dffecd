"""Writing an estimate, in the format that its extension names."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io

from pipeline.errors import InputError

FORMATS = (".npy", ".npz", ".mat", ".csv")


def check_target(path: Path, formats: Collection[str], inputs: Iterable[Path], force: bool) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: the extension chooses the format. Use {', '.join(formats)}.")
    if path.is_dir() or not path.parent.is_dir():
        problem = "this is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"{path}: {problem}. Choose another path.")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of the inputs. Choose another path.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists. Choose another path, or add --force to replace it.")


def write_atomically(path: Path, write: Callable[[IO[bytes]], Any]) -> None:
    """Write a file atomically: call ``write`` on a temporary file, and then rename that."""
    staged = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with staged.open("xb") as file:
            write(file)
        staged.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    finally:
        staged.unlink(missing_ok=True)


def write_estimate(path: Path, fields: Mapping[str, Any], full: bool) -> None:
    """Write an estimate's fields in the format of the path's extension.

    .npz and .mat hold every field. .npy and .csv hold x and, with ``full``, x_var beside it.
    """
    x = fields["x"]
    table = np.column_stack([x, fields["x_var"]]) if full else x
    endings = [f"_{k + 1}" for k in range(x.shape[1])] if x.ndim == 2 else [""]
    names = [name + ending for name in ("x", "x_var") for ending in endings]

    def as_csv(file: IO[bytes]) -> None:
        """Write the table at full precision, with a header only if ``full``."""
        rows = [",".join(map(number_text, row)) for row in table.reshape(len(x), -1).tolist()]
        file.write("\n".join([",".join(names)] * full + rows + [""]).encode())

    writers: dict[str, Callable[[IO[bytes]], Any]] = {
        ".npy": lambda file: np.save(file, table),
        ".npz": lambda file: np.savez(file, **fields),
        ".mat": lambda file: io.savemat(file, fields, oned_as="column"),
        ".csv": as_csv,
    }
    write_atomically(path, writers[path.suffix.lower()])


def number_text(value: float | complex) -> str:
    """Return a number at full precision, in a form that NumPy, pandas and MATLAB read."""
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else repr(value)

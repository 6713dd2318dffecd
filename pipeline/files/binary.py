"""NumPy and MATLAB files. Sizes are checked first, and nothing is unpickled."""

import zipfile
from typing import IO, Any

import numpy as np
from scipy import io, sparse

from pipeline.files.source import Loaded, Source

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_npy(source: Source) -> Loaded:
    with source.path.open("rb") as file:
        shape, dtype = _npy_header(file)
    if dtype.kind not in "biufc":
        raise source.error(
            f"it holds {dtype} values, and Python objects are never unpickled."
            " Save plain numbers: numpy.save(path, array.astype(float))."
        )
    source.check_size(shape)
    return Loaded(np.load(source.path, allow_pickle=False))


def read_npz(source: Source) -> Loaded:
    shapes = {}
    with zipfile.ZipFile(source.path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _npy_header(file)
                if dtype.kind in "biufc":
                    shapes[member.removesuffix(".npy")] = shape
        is_sparse = "format.npy" in archive.namelist() and {"data", "shape"} <= set(shapes)
    with np.load(source.path, allow_pickle=False) as arrays:
        if is_sparse:  # written by scipy.sparse.save_npz
            for shape in shapes.values():
                source.check_size(shape)
            source.check_sparse(tuple(arrays["shape"]))
            return Loaded(_checked(sparse.load_npz(source.path)))
        name = source.choose(shapes)
        source.check_size(shapes[name])
        return Loaded(arrays[name], name)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (
        formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    )(file)
    return shape, dtype


def read_mat(source: Source) -> Loaded:
    import h5py

    if h5py.is_hdf5(source.path):
        with h5py.File(source.path, "r") as file:
            return _read_hdf5(source, file)
    with source.path.open("rb") as file:
        if file.read(1) == b"#":
            raise source.error("this is Octave's text format. Save it with `save -v7`.")
    listed = {name: rest for name, *rest in io.whosmat(source.path) if rest[1] in _MATLAB_NUMBERS}
    name = source.choose({name: shape for name, (shape, _) in listed.items()})
    shape, kind = listed[name]
    (source.check_sparse if kind == "sparse" else source.check_size)(shape)
    return Loaded(
        _checked(io.loadmat(source.path, variable_names=[name], spmatrix=False)[name]), name
    )


def _read_hdf5(source: Source, file: Any) -> Loaded:
    """Read a v7.3 file. MATLAB stores its arrays transposed, and sparse ones by columns."""
    import h5py

    shapes = {}
    for name in file:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        kind = item.attrs.get("MATLAB_class", "")
        if (kind.decode() if isinstance(kind, bytes) else kind) not in _MATLAB_NUMBERS:
            continue
        if "MATLAB_sparse" in item.attrs:
            shapes[name] = (int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(item["jc"]) - 1)
        elif isinstance(item, h5py.Dataset) and not item.attrs.get("MATLAB_empty"):
            shapes[name] = item.shape[::-1]
    name = source.choose(shapes)
    source.check_sparse(shapes[name])

    def numbers(dataset: Any) -> Any:
        source.check_size(dataset.shape)
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    item = file[name]
    if isinstance(item, h5py.Dataset):
        return Loaded(numbers(item).T, name)
    if "data" not in item:
        return Loaded(sparse.csc_array(shapes[name]), name)
    rows, starts = (numbers(item[key]).astype(np.int64) for key in ("ir", "jc"))
    return Loaded(
        _checked(sparse.csc_array((numbers(item["data"]), rows, starts), shapes[name])), name
    )


def _checked(values: Any) -> Any:
    if hasattr(values, "check_format"):  # bad indices would otherwise write out of bounds
        values.check_format(full_check=True)
    return values

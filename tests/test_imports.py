"""The direction of imports, and the one home of each heavy library."""

import ast
from graphlib import TopologicalSorter

import pytest
from support import ROOT

LAYERS = [  # each imports only from the rows below it, as CONTRIBUTING.md says
    {"__main__"},
    {"cli", "sklearn"},
    {"sweep"},
    {"config"},
    {"cluster"},
    {"metrics"},
    {"simulation"},
    {"solvers"},
    {"fitting", "detection"},
    {"inference", "theory", "report"},
    {"sensors"},
    {"priors", "matrices", "store", "kernel"},
    {"files"},
    {"arrays", "threads", "deadline"},
    {"errors"},
]
DEPTH = {package: depth for depth, row in enumerate(LAYERS) for package in row}
HOMES = {
    "hydra": {"config"},
    "omegaconf": {"config"},
    "dask": {"cluster"},
    "distributed": {"cluster"},
    "dask_jobqueue": {"cluster"},
    "numba": {"kernel"},
    "llvmlite": {"kernel"},
    "zarr": {"store"},
    "matplotlib": {"report"},
    "xarray": {"store", "sweep"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path))
    for path in ROOT.glob("pipeline/**/*.py")
    if path != ROOT / "pipeline/__init__.py"  # it loads the public names on first use
}


def package_of(module):
    return module.split(".")[1]


def test_every_package_has_its_row():
    assert set(map(package_of, IMPORTS)) == set(DEPTH)


@pytest.mark.parametrize("package", sorted(DEPTH))
def test_imports_run_one_way(package):
    for module, names in IMPORTS.items():
        if package_of(module) == package:
            others = {package_of(name) for name in names if name.startswith("pipeline.")} - {
                package
            }
            assert all(DEPTH[other] > DEPTH[package] for other in others), module


@pytest.mark.parametrize("library", HOMES)
def test_a_heavy_library_stays_at_home(library):
    users = {
        package_of(module)
        for module, names in IMPORTS.items()
        if any(name.partition(".")[0] == library for name in names)
    }
    assert users == HOMES[library]


def test_no_modules_import_each_other():
    graph = {
        module: {each for name in names for each in (name, name.rpartition(".")[0])}
        & set(IMPORTS) - {module}
        for module, names in IMPORTS.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(IMPORTS)

"""Building and checking what a config names: its matrix, priors, solvers and metrics."""

import keyword
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pipeline.config import catalogue
from pipeline.errors import InputError, check_choice, check_number, describe, explained
from pipeline.matrices import Ensemble, File
from pipeline.matrices.own import Function
from pipeline.priors import Prior, Recording
from pipeline.priors.traits import as_prior, fixed_samples
from pipeline.sensors.base import Sensor, as_sensor, intervals_of, measured
from pipeline.sensors.nominal import NominalSensor
from pipeline.solvers.base import Solver
from pipeline.solvers.plugin import Plugin
from pipeline.solvers.vamp import Vamp
from pipeline.store import schema

_REPORT_COLUMNS = ("finished", "pending", "unneeded", "errors", "gain_db", "store", "run")
"""Names that reports use, and that a metric therefore cannot have."""


def matrix(config: Mapping[str, Any]) -> tuple[Ensemble, int, int, bool]:
    """Return the ensemble, m, n, and whether its matrices are complex even with complex=false."""
    built, m, n = catalogue.build_callable("matrix", config["matrix"], 3), config["m"], config["n"]
    if isinstance(built, File):
        built.draw_order(config["seed"])
        m, n = (
            own if given is None else given for given, own in zip((m, n), built.shape, strict=True)
        )
    for key, size in (("m", m), ("n", n)):
        check_number(key, size, at_least=1, below=1e12, whole=True)
    if isinstance(built, Ensemble):
        built.check(m, n)
        return built, m, n, built.is_complex
    if not callable(built):
        raise InputError(
            "matrix must be one of the ensembles in pipeline.matrices, or callable as"
            f" matrix(rng, m, n), not a {type(built).__name__}. For an array, use matrix=file."
        )
    ensemble = Function(built)
    try:
        return ensemble, m, n, np.iscomplexobj(ensemble.sample(np.random.default_rng(0), m, n))
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"it raised {describe(error)}"
        raise InputError(f"matrix(rng, m, n): {cause}") from error


def metrics(
    entries: Any, settings: Collection[str], is_soft: bool
) -> dict[str, Callable[..., Any]]:
    """Return the catalogue's metrics. An entry that is null is left out."""
    if not isinstance(entries, dict):
        raise InputError(
            "metrics is a catalogue. Add one with +metrics.NAME._target_=module.function."
        )
    taken = {*schema.VARIABLES, *schema.COORDINATES, *_REPORT_COLUMNS, *settings}
    taken -= set() if is_soft else {"gmi", "soft"}  # version 0.1 left these names to users
    built = {}
    for name, entry in entries.items():
        if entry is None:
            continue
        if not re.fullmatch(r"[A-Za-z]\w{0,59}", name := str(name), re.ASCII) or keyword.iskeyword(
            name
        ):
            raise InputError(
                f"metrics.{name}: a metric names a variable, so use letters, digits and _,"
                " and start with a letter."
            )
        if clash := taken & (own := {name.lower(), schema.error_of(name.lower())}):
            raise InputError(f"metrics.{name}: the name {min(clash)} is taken. Choose another.")
        taken |= own
        built[name] = catalogue.build_callable(f"metrics.{name}", entry, 2)
        if not callable(built[name]):
            raise InputError(f"metrics.{name} must be callable as metric(x_hat, problem).")
    return built


def signal(config: Mapping[str, Any], rho: float) -> Prior:
    """Build the signal's prior, passing it ``rho`` if it takes one."""
    entry = config["signal"]
    if "rho" in entry:
        raise InputError("rho is a grid axis. Set rho=, not signal.rho=.")
    takes_rho = "rho" in catalogue.parameters("signal", entry)
    return prior("signal", {**entry, "rho": rho} if takes_rho else entry, config["n"])


def prior(key: str, entry: Any, length: int) -> Prior:
    """Build a prior, and check that it can be sampled. ``length`` is that of a problem's vector."""
    built = as_prior(catalogue.build(key, entry), key)
    if isinstance(built, Recording):
        built.check(length)
    try:
        shape = fixed_samples(built, 3).shape
    except Exception as error:
        message = f"{key}: sample(rng, shape) raised {describe(error)}"
        raise InputError(catalogue.with_sweep_hint(message, key, entry)) from error
    if shape != (3,) or not np.issubdtype(fixed_samples(built, 3).dtype, np.number):
        raise InputError(f"{key}: sample(rng, shape) must return numbers of that shape.")
    return built


def sensor(entry: Any, m: int) -> Sensor | NominalSensor | None:
    """Build the sensor, if there is one, and check a user's own on m inputs."""
    if entry is None:
        return None
    built = catalogue.build("sensor", entry)
    if isinstance(built, NominalSensor):
        return built
    own, inputs = as_sensor(built), np.random.default_rng(0).standard_normal((2, m))
    assert own is not None
    try:
        low, high = intervals_of(own, measured(own, inputs))
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"it raised {describe(error)}"
        raise InputError(f"sensor: {cause}") from error
    if not np.allclose(np.clip(inputs, low, high), inputs):
        raise InputError("sensor: interval(measure(u)) does not hold u. Make the two agree.")
    return own


def with_labels_resolved(key: str, entry: Any, noises: Mapping[str, Any]) -> Any:
    """Return a solver's entry, with a Vamp's ``noise: LABEL`` replaced by that noise's entry."""
    catalogue.parameters(key, entry)
    assumed = entry.get("noise")
    if not isinstance(assumed, str) or assumed == "learn":
        return entry
    target = catalogue.locate(entry["_target_"])
    if not (isinstance(target, type) and issubclass(target, Vamp)):
        return entry
    check_choice(f"{key}.noise", assumed, [*map(str, noises), "learn"])
    return {**entry, "noise": noises[assumed]}


def solver(key: str, entry: Any) -> Solver:
    """Build a solver, wrapping a plain callable as a Plugin, and check that it is installed."""
    built = catalogue.build(key, entry)
    if not isinstance(built, Solver):
        if not callable(built):
            raise InputError(
                f"{key} must be callable as solver(A, y, signal, noise): add __call__."
            )
        built = Plugin(built)
    with explained(f"{key}:"):
        built.check_installed()
    return built

"""Turning a resolved config into frozen, validated settings."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pipeline.cluster.reloading import refresh
from pipeline.cluster.sources import Source
from pipeline.config import catalogue, entries
from pipeline.config.cautions import sensor_warnings, soft_warnings, zero_column_warnings
from pipeline.config.fingerprints import fingerprint, targets
from pipeline.config.suitability import with_suitable_solvers
from pipeline.errors import InputError, check_choice, check_number, did_you_mean, explained
from pipeline.inference.problem import Stopping
from pipeline.priors import Gaussian, Prior
from pipeline.priors.base import check_rho
from pipeline.priors.traits import background_power, check_independent, for_data, is_complex
from pipeline.simulation.changes import drawing_changes
from pipeline.simulation.model import Grid, Model
from pipeline.simulation.powers import calibrate
from pipeline.store import schema
from pipeline.store.compatibility import DRAWING

GRID_KEYS = (*schema.POINT, "trials")
NEUTRAL_KEYS = ("cluster", "report", "out", "on_change", "until")
"""The keys that change no cell's result."""
_MIN_SNR_DB, _MAX_SNR_DB = -100, 200
"""The finite SNRs accepted: wider than any study needs, and well within double precision."""
_MAX_ZERO_PROBABILITY = 0.999
"""The highest chance of x = 0 accepted. Such an x is redrawn, here 1,000 times on average."""
_AXIS_DECIMALS = 10
"""Grid values are rounded to this, since range(0, 1, 0.3) gives 0.8999999999999999 for 0.9."""
_SCALAR_KEYS = (
    "seed",
    "m",
    "n",
    "complex",
    "max_iter",
    "tol",
    "precision",
    "history",
    "soft",
    "snr",
    "draws",
)
_KEYS = (
    *GRID_KEYS,
    *NEUTRAL_KEYS,
    *_SCALAR_KEYS,
    "matrix",
    "signal",
    "sensor",
    "noises",
    "solvers",
    "metrics",
)


class Until(NamedTuple):
    """The targets of ``until``. A point stops as soon as it meets either one."""

    errors: int | None = None
    precision: float | None = None
    skip: bool | None = None

    def skips(self, noise: Prior) -> bool:
        """Say whether, under this noise, the SNRs above a point with no errors are left out.

        By default they are only under Gaussian noise. Under others, errors can return at an SNR at
        which the noise is easily taken for a symbol.
        """
        return type(noise) is Gaussian if self.skip is None else self.skip


@dataclass(frozen=True)
class Settings:
    """A model, and the record of it that the store keeps and compares."""

    model: Model
    recorded: dict[str, Any]
    """All that changes results besides the axes, by dotted key."""
    defaults: dict[str, Any]
    """The default values of those keys."""
    fingerprints: dict[str, dict[str, str]]
    """By entry, the hashes of the user's own modules and files."""
    until: Until | None
    sources: Mapping[str, Source]
    """The user's own modules, as they were when the model was built and they were hashed."""
    warnings: list[str]
    """What the user should know before trusting the results."""

    @property
    def axes(self) -> dict[str, Any]:
        """The values along each of the store's dimensions."""
        return _axes(self.model.grid, self.model.stop)


def build_settings(
    config: Mapping[str, Any],
    shipped: Mapping[str, Any],
    cell_timeout: float | None,
    is_optional: Callable[..., bool],
) -> Settings:
    """Check a config and build what it names.

    ``shipped`` is config.yaml as shipped. A solver or a stopping rule that does not suit the other
    settings is left out if its key ``is_optional``.
    """
    config = {
        key: _whole(each) if key in ("trials", "draws") else each for key, each in config.items()
    }
    _check_scalars(config)
    stop = Stopping(
        config["max_iter"],
        config["tol"],
        config["history"],
        seconds=cell_timeout,
        soft=config["soft"],
    )
    sources = refresh(targets(config))
    ensemble, m, n, complex_matrix = entries.matrix(config)
    config = {**config, "m": m, "n": n}
    grid, until = _grid(config), _until(config["until"])
    schema.check_size({name: len(values) for name, values in _axes(grid, stop).items()})

    signals = {rho: entries.signal(config, rho) for rho in grid.rho}
    named = {schema.entry_key("noise", label): config["noises"][label] for label in grid.noise}
    noises = {
        label: entries.prior(f"noises.{label}", config["noises"][label], m) for label in grid.noise
    }
    complex_data = config["complex"] or complex_matrix or any(map(is_complex, signals.values()))
    for label, noise in noises.items():
        if is_complex(noise) and not complex_data:
            raise InputError(f"The noise {label} is complex. Set complex=true.")
    solvers = {}
    for label in grid.solver:
        key = schema.entry_key("solver", label)
        named[key] = entries.with_labels_resolved(key, config["solvers"][label], config["noises"])
        solvers[label] = entries.solver(key, named[key])
    sensor = entries.sensor(config["sensor"], m)
    named |= {"sensor": config["sensor"]} if sensor else {}
    keys = [key for key in _KEYS if sensor or key != "sensor"]  # version 0.1 left it to users
    metrics = entries.metrics(config["metrics"], keys, stop.soft)
    named |= {f"{schema.METRICS}.{name}": config["metrics"][name] for name in metrics}

    model = Model(
        grid=grid,
        m=config["m"],
        n=config["n"],
        seed=config["seed"],
        is_complex=complex_data,
        mixed=config["precision"] == "mixed" and stop.allows_mixed,
        stop=stop,
        ensemble=ensemble,
        signals={rho: for_data(signal, complex_data) for rho, signal in signals.items()},
        noises={label: for_data(noise, complex_data) for label, noise in noises.items()},
        solvers=solvers,
        metrics=metrics,
        sensor=sensor,
        is_nominal=config["snr"] != "realised",
        is_over_background=config["snr"] == "background",
        draws=config["draws"],
        separate_points=until is not None,
    )
    _check_soft(model)
    model, notes = with_suitable_solvers(model, is_optional)
    for label in solvers.keys() - model.solvers.keys():
        del named[schema.entry_key("solver", label)]
    if until and until.errors and not model.has_symbols and is_optional("until.errors"):
        until = _until(config["until"] | {"errors": None})
        model = replace(model, separate_points=until is not None)
        notes.append(
            "Note: the experiment's until.errors is left out, since this signal has no symbols to"
            " count errors in. To stop points early, use until.precision or fewer trials."
        )
    for label, noise in noises.items() if model.is_over_background else ():
        if not background_power(noise):
            raise InputError(
                f"The noise {label} has no Gaussian background, which snr=background refers to."
                " Use snr=nominal, or a Gaussian mixture such as impulsive or class_a."
            )
    calibration = calibrate(model)
    model = calibration.model
    _check_model(model, until)
    recorded = {key: config[key] for key in _SCALAR_KEYS} | {"complex": complex_data}
    defaults = {key: shipped[key] for key in _SCALAR_KEYS}
    named = {"matrix": config["matrix"], "signal": config["signal"]} | named
    for key, entry in named.items():
        values, implied = catalogue.flatten(key, entry)
        recorded, defaults = recorded | values, defaults | implied
    recorded.pop("signal.rho", None)  # the grid sets it
    built = {schema.entry_key("noise", label): each for label, each in noises.items()}
    fingerprints = {
        key: fingerprint(key, entry, ensemble if key == "matrix" else built.get(key), sources)
        for key, entry in named.items()
    }
    for key, is_changed in drawing_changes(calibration).items():
        fingerprints[key] = fingerprints.get(key, {}) | ({DRAWING: "2"} if is_changed else {})
    warnings = notes + calibration.warnings + zero_column_warnings(model) + soft_warnings(model)
    warnings += sensor_warnings(model)
    return Settings(model, recorded, defaults, fingerprints, until, sources, warnings)


def _until(entry: Any) -> Until | None:
    """Validate the config's ``until``, and return it, or None if it sets no target."""
    if entry is not None and not (isinstance(entry, dict) and set(entry) <= set(Until._fields)):
        raise InputError(
            f"until cannot be {entry!r}. Write until.errors=100 or until.precision=0.1."
        )
    until = Until(**{key: _whole(value) for key, value in (entry or {}).items()})
    if until.errors is not None:
        check_number("until.errors", until.errors, at_least=1, below=1e15, whole=True)
    if until.precision is not None:
        hint = "It is a share of the mean: 0.1 means 10%."
        check_number("until.precision", until.precision, above=0, below=1, hint=hint)
    if not isinstance(until.skip, bool | None):
        raise InputError(f"until.skip must be true, false or null, not {until.skip!r}.")
    return until if until.errors or until.precision else None


def _whole(value: Any) -> Any:
    """Return a whole float as an int, so that a count can be written as 1e6."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_model(model: Model, until: Until | None) -> None:
    """Raise InputError if ``until.errors`` or ``snr=nominal`` does not suit the signal."""
    if until and until.errors and not model.has_symbols:
        raise InputError(
            "until.errors counts symbol errors, so it needs a signal from an alphabet, such as"
            " signal=qpsk. For this signal use until.precision."
        )
    if not all(map(math.isfinite, model.nominal_powers.values())):
        if model.sensor:
            raise InputError("A sensor needs a signal with a finite variance. Use sensor=none.")
        raise InputError("A nominal SNR needs a signal with a finite variance. Use snr=realised.")


def _check_soft(model: Model) -> None:
    """Raise InputError if ``soft`` does not suit the signal."""
    if model.stop.soft and not model.has_symbols:
        raise InputError(
            "soft=true scores the LLRs of bits, so it needs a signal from an alphabet, such as"
            " signal=qpsk."
        )
    for signal in model.signals.values() if model.stop.soft else ():
        with explained("soft=true cannot give LLRs for this signal."):
            check_independent(signal, "Leave soft out.")
    for demapper in model.demappers.values() if model.stop.soft else ():
        with explained("soft=true needs bits."):
            demapper.constellation.check_labels()


def _axes(grid: Grid, stop: Stopping) -> dict[str, Any]:
    """Return the values along each dimension of the store, with ``iteration`` if it has history."""
    axes = {name: getattr(grid, name) for name in schema.POINT} | {"trial": range(grid.trials)}
    return axes | {"iteration": range(1, stop.max_iter + 1)} if stop.history else axes


def _check_scalars(config: Mapping[str, Any]) -> None:
    """Raise InputError for an unknown or missing key, or a bad value of a scalar setting."""
    for key in config:
        if key not in _KEYS and not str(key).startswith("_"):
            raise InputError(
                f"There is no setting {key!r}.{did_you_mean(key, _KEYS)}"
                " `vampbench run --help` lists the settings."
            )
    for key in _KEYS:
        if key not in config:
            raise InputError(f"The setting {key} cannot be removed. Give it a value instead.")
    for key in ("trials", "draws"):
        check_number(key, config[key], at_least=1, below=1e12, whole=True)
    check_number("seed", config["seed"], at_least=0, whole=True)
    check_choice("precision", config["precision"], ("mixed", "double"))
    if isinstance(config["snr"], int | float | list):
        raise InputError(
            "snr is realised, nominal or background. Give its value in dB with snr_db=."
        )
    check_choice("snr", config["snr"], ("realised", "nominal", "background"))
    check_choice("on_change", config["on_change"], ("refuse", "recompute", "keep"))
    for key in ("complex", "history", "soft", "report"):
        if not isinstance(config[key], bool):
            raise InputError(f"{key} must be true or false, not {config[key]!r}.")


def _check_snr(value: Any) -> None:
    """Raise InputError unless the value is an SNR in the accepted range, or infinity."""
    if value != math.inf:
        check_number(
            "snr_db", value, at_least=_MIN_SNR_DB, at_most=_MAX_SNR_DB, hint="inf means no noise."
        )


def _grid(config: Mapping[str, Any]) -> Grid:
    """Validate the config's grid axes, and return the grid."""

    def axis(key: str, check: Callable[[Any], None]) -> tuple[Any, ...]:
        """Return an axis's values, checked, rounded and without repeats."""
        values = config[key] if isinstance(config[key], list) else [config[key]]
        if not values:
            raise InputError(f"{key} is an empty list. Give it at least one value.")
        values = [math.inf if (key, each) == ("snr_db", "inf") else each for each in values]
        for value in values:
            check(value)
        return tuple(
            dict.fromkeys(
                v if isinstance(v, str) else round(v, _AXIS_DECIMALS) + 0.0 for v in values
            )
        )

    def labels(key: str) -> tuple[str, ...]:
        """Return the axis of noises or solvers, checked against its catalogue."""
        known = config[schema.CATALOGUES[key]]
        if not isinstance(known, dict):
            raise InputError(
                f"{schema.CATALOGUES[key]} is the catalogue of labels. Choose with {key}=."
            )
        found = axis(key, lambda label: check_choice(key, label, list(map(str, known))))
        for label in found:
            if label not in known or re.search(r"[\x00-\x1f]|^$", label):
                raise InputError(f"The label {label!r} must be one line of text. Rename it.")
        return found

    snr_db = axis("snr_db", _check_snr)
    rho = axis("rho", check_rho)
    if "rho" not in catalogue.parameters("signal", config["signal"]):
        if len(rho) > 1:
            raise InputError(
                f"The signal {config['signal']['_target_']} takes no rho. Leave rho out."
            )
        rho = (0.0,)
    if max(rho) ** config["n"] > _MAX_ZERO_PROBABILITY:
        raise InputError(
            f"With rho={max(rho)} and n={config['n']}, x is nearly always zero. Lower rho."
        )
    return Grid(labels("noise"), snr_db, rho, labels("solver"), config["trials"])

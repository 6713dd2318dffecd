"""Composing configs with Hydra, and turning its errors and silent failures into messages.

Hydra's compose API is used rather than ``@hydra.main``, which writes files before a config can
be checked, holds a multirun's errors back until the end, and cannot run in a notebook.
"""

import codecs
import copy
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, reduce
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import hydra
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from pipeline.config import added
from pipeline.errors import InputError, did_you_mean

GROUPS = ("experiment", "matrix", "signal", "sensor", "cluster")
_BOM_ENCODINGS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SHIPPED = files("pipeline.conf")


class Composed(NamedTuple):
    """The resolved config of one job."""

    config: dict[str, Any]
    choices: dict[str, str]
    """The file chosen in each group."""


class _Loaded(NamedTuple):
    """A config before its interpolations are resolved, and what is needed of Hydra's own node."""

    config: DictConfig
    choices: dict[str, str]
    is_multirun: bool
    sweeps: list[str]
    """``hydra.sweeper.params``, as overrides."""


@cache
def default_config() -> Mapping[str, Any]:
    """Return config.yaml as shipped."""
    return _plain(OmegaConf.create((_SHIPPED / "config.yaml").read_text("utf-8")))


def parse(overrides: Sequence[str]) -> list[Override]:
    """Parse overrides by Hydra's grammar."""
    parsed = []
    for text in overrides:
        key, _, value = text.partition("=")
        # A path is text, whatever it holds. Only one that names no file may be a sweep.
        is_path = key == "out" or (key.endswith(".path") and _is_one_path(value))
        if is_path and value and value[0] not in "'\"" and "${" not in value:
            text = f"{key}={_quoted(value)}"
        try:
            parsed += OverridesParser.create().parse_overrides([added.as_replacement(text)])
        except HydraException as error:
            raise InputError(
                f"Cannot read {text!r} ({str(error).splitlines()[0]}). Write key=value or"
                " key=[a,b] with no spaces, and put text with special characters in quotes."
            ) from error
    return parsed


def _is_one_path(text: str) -> bool:
    """Return whether a value is a single path, rather than null or a comma-separated sweep."""
    places = (os.path.expanduser(each) for each in (text, text.rpartition(":")[0]))
    return text != "null" and ("," not in text or any(map(os.path.exists, places)))


class Composer:
    """Composes the configs of one run. A run of one job costs a single call of Hydra."""

    def __init__(self, config_dir: Path | None) -> None:
        self._config_dir = config_dir
        self._last: tuple[list[Override], _Loaded] | None = None

    def experiment_sweep(self, overrides: Sequence[Override]) -> tuple[bool, list[Override]]:
        """Return whether the experiment sets multirun mode, and its ``hydra.sweeper.params``."""
        loaded = self._load(overrides)
        return loaded.is_multirun, parse(loaded.sweeps)

    def options(self, group: str) -> list[str]:
        """Return the names in a group, the user's own included."""
        folders = [_SHIPPED / group, *([self._config_dir / group] if self._config_dir else [])]
        names = (path.name for folder in folders if folder.is_dir() for path in folder.iterdir())
        return sorted({name.removesuffix(".yaml") for name in names if name.endswith(".yaml")})

    def compose(self, overrides: Sequence[Override]) -> Composed:
        """Return one job's resolved config."""
        loaded, config_dir = self._load(overrides), self._config_dir
        with _as_input_errors(config_dir):
            config, choices = _plain(loaded.config), loaded.choices
        if "experiment" in config:
            raise InputError(
                f"experiment/{choices['experiment']}.yaml would change nothing."
                " Make `# @package _global_` its first line."
            )
        for group, choice in choices.items():
            name = f"{group}/{choice}.yaml"
            if config_dir and name not in added.FILES and _is_shadowed(config_dir, name):
                raise InputError(
                    f"{config_dir / name} is hidden by vampbench's own file. Rename it."
                )
        return Composed(config, choices)

    def _load(self, overrides: Sequence[Override]) -> _Loaded:
        """Return Hydra's config for these overrides, reusing the last one if they are the same."""
        if self._last is None or self._last[0] != list(overrides):
            self._last = list(overrides), _compose(overrides, self._config_dir)
        return self._last[1]


def is_optional(
    overrides: Sequence[Override], config_dir: Path | None, key: str, *related: str
) -> bool:
    """Say whether a dotted key has its value from a shipped file, and not from the user.

    An override of a ``related`` key makes it the user's too. The user's experiment may inherit a
    shipped one, so the last file that sets the key decides. Each call reads the files again.
    """
    for each in overrides:
        given = reduce(
            lambda inner, k: {k: inner}, each.key_or_group.split(".")[::-1], each.value()
        )
        if any(_has_key(given, name) for name in (key, *related)):
            return False
    with _running_hydra([str(each.input_line) for each in overrides], config_dir) as (texts, own):
        loader = GlobalHydra.instance().config_loader()
        for default in loader.compute_defaults_list("config", texts, RunMode.RUN).defaults[::-1]:
            name = f"{default.config_path}".removesuffix(".yaml") + ".yaml"
            path = shipped = Path(str(_SHIPPED), name)
            if own and (own / name).is_file() and (name in added.FILES or not shipped.is_file()):
                path = own / name
            if not default.package and path.is_file() and _has_key(OmegaConf.load(path), key):
                return path == shipped
    return False


def _has_key(config: Any, key: str) -> bool:
    """Say whether nested mappings hold a dotted key, whatever its value."""
    first, _, rest = key.partition(".")
    is_there = isinstance(config, Mapping) and first in list(config)
    return is_there and (not rest or _has_key(config[first], rest))


def _compose(overrides: Sequence[Override], config_dir: Path | None) -> _Loaded:
    """Check the overrides and the config folder, and return their config."""
    for each in overrides:
        if each.key_or_group in GROUPS and isinstance(each.value(), list):
            key = each.key_or_group
            raise InputError(f"{key} takes one name, not a list. To compare, use -m {key}=a,b.")
    if config_dir:
        if not config_dir.is_dir():
            raise InputError(
                f"-cd {config_dir} is not a folder. Give the one that holds experiment/."
            )
        if _is_shadowed(config_dir, "config.yaml"):
            raise InputError(
                f"{config_dir / 'config.yaml'} would be ignored. Move it to experiment/NAME.yaml,"
                " with `# @package _global_` as its first line, and run with experiment=NAME."
            )
    if not config_dir and (composed := _from_cached_groups(overrides)) is not None:
        return composed
    return _call_hydra([str(each.input_line) for each in overrides], config_dir)


def _from_cached_groups(overrides: Sequence[Override]) -> _Loaded | None:
    """Compose from the shipped files, merging each choice of groups only once in a process.

    Reading and merging the files is most of the cost of a job's config. The values are then set by
    Hydra's own last step. Return None for an override that is not simply a choice or a value, or
    that fails, so that Hydra handles it in full.
    """
    choices, values = [], []
    for each in overrides:
        key = each.key_or_group
        if each.is_sweep_override() or each.package or "/" in key or key.startswith("hydra"):
            return None
        if key not in GROUPS:
            values.append(each)
        elif isinstance(each.value(), str):
            choices.append(str(each.input_line))
        else:
            return None
    composed = copy.deepcopy(_merged_groups(tuple(choices)))
    with suppress(HydraException, OmegaConfBaseException, ValueError):
        ConfigLoaderImpl._apply_overrides_to_config(values, composed.config)
        return composed
    return None


@lru_cache(maxsize=64)
def _merged_groups(choices: tuple[str, ...]) -> _Loaded:
    """Return the shipped config with these choices of groups. The caller must not change it."""
    return _call_hydra(list(choices), None)


def _call_hydra(texts: list[str], config_dir: Path | None) -> _Loaded:
    """Compose a config with Hydra."""
    with _running_hydra(texts, config_dir) as (texts, _):
        return _split_off_hydra(hydra.compose("config", texts, return_hydra_config=True))


@contextmanager
def _running_hydra(
    texts: list[str], config_dir: Path | None
) -> Iterator[tuple[list[str], Path | None]]:
    """Start Hydra, and afterwards restore the caller's own Hydra state.

    Yield the overrides with one that adds the user's configs, and the folder that holds those.
    """
    outer = GlobalHydra.instance().hydra  # the caller may be a Hydra application itself
    GlobalHydra.instance().clear()
    try:
        with (
            _as_input_errors(config_dir),
            _without_boms(config_dir) as folder,
            _shipped_configs(config_dir),
        ):
            if folder:
                texts = [*texts, f"hydra.searchpath=[{_quoted(f'file://{folder.resolve()}')}]"]
            yield texts, folder
    finally:
        GlobalHydra.instance().hydra = outer


@contextmanager
def _shipped_configs(config_dir: Path | None) -> Iterator[None]:
    """Start Hydra on the shipped configs, less any that give way to a user's file of that name."""
    replaced = [name for name in added.FILES if config_dir and _is_shadowed(config_dir, name)]
    if not replaced:
        with hydra.initialize_config_module("pipeline.conf", version_base="1.3"):
            yield
        return
    with tempfile.TemporaryDirectory() as folder:
        for path in Path(str(_SHIPPED)).rglob("*.yaml"):
            if (name := path.relative_to(str(_SHIPPED)).as_posix()) not in replaced:
                Path(folder, name).parent.mkdir(exist_ok=True)
                Path(folder, name).write_bytes(path.read_bytes())
        with hydra.initialize_config_dir(folder, version_base="1.3"):
            yield


def _split_off_hydra(config: DictConfig) -> _Loaded:
    """Remove Hydra's own node from a config, and return the rest with what that node said."""
    node = config.hydra
    choices = {group: str(node.runtime.choices.get(group)) for group in GROUPS}
    sweeps = [f"{key}={value}" for key, value in (node.sweeper.params or {}).items()]
    is_multirun = node.mode == RunMode.MULTIRUN
    with open_dict(config):
        del config["hydra"]
    return _Loaded(config, choices, is_multirun, sweeps)


@contextmanager
def _without_boms(config_dir: Path | None) -> Iterator[Path | None]:
    """Yield the config folder or, if a file in it has a byte-order mark, a copy without them.

    Hydra misses a ``# @package`` line that follows such a mark.
    """
    paths = (
        [p for where in (".", *GROUPS) for p in config_dir.glob(f"{where}/*.yaml")]
        if config_dir
        else []
    )
    contents = {path: path.read_bytes() for path in paths if path.is_file()}
    if not config_dir or not any(
        data.startswith(tuple(_BOM_ENCODINGS)) for data in contents.values()
    ):
        yield config_dir
        return
    with tempfile.TemporaryDirectory() as folder:
        for path in filter(Path.is_file, config_dir.rglob("*.yaml")):
            data, target = path.read_bytes(), Path(folder, path.relative_to(config_dir))
            encoding = next(
                (name for mark, name in _BOM_ENCODINGS.items() if data.startswith(mark)), None
            )
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(data.decode(encoding).encode() if encoding else data)
        yield Path(folder)


def _is_shadowed(config_dir: Path, name: str) -> bool:
    """Return whether a shipped file with the same name and other content hides the user's."""
    shipped, own = _SHIPPED / name, config_dir / name
    return shipped.is_file() and own.is_file() and shipped.read_bytes() != own.read_bytes()


@contextmanager
def _as_input_errors(config_dir: Path | None) -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into InputError, and hide Hydra's warnings."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="hydra")
            yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = list(error.options or [])
        raise InputError(
            f"There is no {group or 'config'} {name!r}.{did_you_mean(name, options)}"
            f" Choose from: {', '.join(options)}; or put {error.missing_cfg_file}.yaml in"
            f" {config_dir or 'a folder given with -cd'}."
        ) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        raise InputError(_explain(error)) from error


def _explain(error: Exception) -> str:
    """Return a one-line message for an error in composing, with a hint for a misspelt key."""
    text = " ".join(str(error).split())
    if text.startswith("Could not override '"):
        key = text.split("'")[1]
        if key.startswith("sensor."):
            return (
                f"There is no setting {key!r}. sensor=adc has sensor.bits, and sensor=clip has"
                " sensor.level. Choose one of them too."
            )
        if "." in key:
            return f"There is no setting {key!r}. --cfg job lists them; +{key}= adds one."
        hint = did_you_mean(key, [*default_config(), *GROUPS])
        return f"There is no setting {key!r}.{hint} `vampbench run --help` lists the settings."
    cause = f" ({' '.join(str(error.__cause__).split())})" if error.__cause__ else ""
    return f"The config cannot be composed: {text}{cause}"


def _quoted(text: str) -> str:
    """Return text as a quoted string of Hydra's override grammar."""
    return "'" + text.replace("'", "\\'") + "'"


def _plain(config: Any) -> Any:
    """Return an OmegaConf config as dicts and lists, with its interpolations resolved."""
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)

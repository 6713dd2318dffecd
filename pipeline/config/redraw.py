"""Reconstructing, from a store, the call of ``draw_problem`` that gives one of its cells."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from hydra.core.override_parser.types import Override

from pipeline.config.arguments import parse_overrides
from pipeline.config.compose import parse
from pipeline.config.settings import GRID_KEYS, NEUTRAL_KEYS
from pipeline.errors import InputError
from pipeline.store.reader import Stored

_IRRELEVANT_KEYS = (*GRID_KEYS, *NEUTRAL_KEYS, "metrics")


def problem_overrides(overrides: Sequence[Override]) -> list[str]:
    """Return the overrides that affect a cell's problem, apart from the grid axes."""
    kept = (
        each for each in overrides if re.split("[./]", each.key_or_group)[0] not in _IRRELEVANT_KEYS
    )
    return [str(each.input_line) for each in kept]


def drawing_line(store: Stored, cell: Mapping[str, Any]) -> str:
    """Return a line of Python that draws a cell, if run in the folder where the sweep started."""
    runs = json.loads(store.data.attrs["runs"])[::-1]
    labels = {cell["noise"], cell["solver"]}
    run = next((each for each in runs if labels <= set(each.get("labels", labels))), runs[0])
    arguments = run["arguments"] if "arguments" in run else _from_command(run["command"], store)
    place = [f"{key}={_as_override(value)}" for key, value in cell.items() if key != "trial"]
    return f"pipeline.draw_problem({[*arguments, *place]!r}, trial={cell['trial']})"


def _from_command(command: str, store: Stored) -> list[str]:
    """Return the arguments of a run for which an earlier release recorded only the command.

    The values of swept settings are read from the store.
    """
    with suppress(InputError):
        given = parse_overrides("run", shlex.split(command)[2:])
        overrides = parse(given.overrides)
        swept = [each.key_or_group for each in overrides if each.is_sweep_override()]
        swept += re.findall("(?:^|,)([^,=]+)=", store.folder.name)
        own = [
            f"{key}={_as_override(store.settings[key])}" for key in swept if key in store.settings
        ]
        fixed = problem_overrides([each for each in overrides if each.key_or_group not in swept])
        return ["-cd", str(given.config_dir)] * bool(given.config_dir) + fixed + sorted(set(own))
    return []


def _as_override(value: Any) -> str:
    """Return a value as it is written after the = of an override."""
    if isinstance(value, str):
        return (
            value if re.fullmatch(r"[A-Za-z_]\w*", value) else "'" + value.replace("'", "\\'") + "'"
        )
    return f"{value:.15g}" if isinstance(value, float) else json.dumps(value)

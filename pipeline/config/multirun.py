"""Expanding a multirun's sweeps into the overrides of each job."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import yaml
from hydra.core.override_parser.types import Glob, Override

from pipeline.config.compose import Composer, parse
from pipeline.errors import InputError, check_choice


class JobOverrides(NamedTuple):
    """The overrides of one job, with a single value in place of each sweep."""

    overrides: list[Override]
    swept: list[str]
    """The keys whose values set it apart from other jobs."""


def expand(composer: Composer, overrides: Sequence[Override], multirun: bool) -> list[JobOverrides]:
    """Return the overrides of every job.

    Experiments are split first, since each can bring a sweep of its own.
    """
    given = list(dict.fromkeys(o.key_or_group for o in overrides if o.is_sweep_override()))
    jobs = []
    for chosen in _split(composer, overrides, {"experiment"}):
        is_multirun, stated = composer.experiment_sweep(
            [o for o in chosen if not o.is_sweep_override()]
        )
        if not (multirun or is_multirun):
            for each in overrides:
                if each.is_sweep_override():
                    raise InputError(
                        f"{each.input_line} is a sweep. Add -m or, for a grid axis, give a list"
                        " such as snr_db=[0,5,10]."
                    )
            return [JobOverrides(chosen, [])]
        keys = {each.key_or_group for each in chosen}
        implied = [each for each in stated if each.key_or_group not in keys]
        swept = list(dict.fromkeys([*(each.key_or_group for each in stated), *given]))
        jobs += [
            JobOverrides(own, swept) for own in _split(composer, [*chosen, *implied], set(swept))
        ]
    return jobs


def _split(
    composer: Composer, overrides: Sequence[Override], keys: set[str]
) -> list[list[Override]]:
    """Return the Cartesian product of the sweeps over these keys, with other overrides as typed."""
    last = {each.get_key_element(): each for each in overrides}  # as in Hydra, the later one counts
    choices = [
        parse([f"{key}={value}" for value in _values(composer, each)])
        if each.is_sweep_override() and each.key_or_group in keys
        else [each]
        for key, each in last.items()
    ]
    return list(map(list, product(*choices)))


def _values(composer: Composer, sweep: Override) -> list[str]:
    """Return the values of one sweep, as text. A glob is matched against its config group."""
    if isinstance(pattern := sweep._value, Glob):
        options = composer.options(sweep.key_or_group)
        if not (names := pattern.filter(options)):
            known = ", ".join(options) or "it works only on a group such as matrix"
            raise InputError(f"{sweep.input_line} matches none of the choices: {known}.")
        return names
    if not sweep.is_discrete_sweep():
        raise InputError(
            f"The values of {sweep.input_line} cannot be listed. Use range() or a,b,c."
        )
    return list(sweep.sweep_string_iterator())


def as_yaml(
    overrides: Sequence[str], multirun: bool, config_dir: Path | None, key: str | None
) -> str:
    """Return each job's config, or one key of it, as ``--cfg job`` prints it."""
    texts, composer = [], Composer(config_dir)
    for job in expand(composer, parse(overrides), multirun):
        config = composer.compose(job.overrides).config
        if key:
            check_choice("--package", key, list(config))
        texts.append(
            yaml.safe_dump(
                {key: config[key]} if key else config, sort_keys=False, default_flow_style=None
            )
        )
    return "---\n".join(texts)

"""Building the objects that a config names by ``_target_``, and recording what they mean."""

import inspect
import json
import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from pipeline.errors import InputError, describe, did_you_mean


def parameters(key: str, entry: Any) -> Mapping[str, inspect.Parameter]:
    """Return the parameters of an entry's ``_target_``. Raise InputError if it has no valid one."""
    if key in ("matrix", "signal", "sensor") and isinstance(entry, str):
        raise InputError(
            f"{key} is a group. In an experiment file choose it with"
            f" `defaults: [{{override /{key}: {entry}}}]`."
        )
    if not isinstance(entry, dict) or not isinstance(entry.get("_target_"), str):
        raise InputError(
            f"{key} needs a _target_, as in {{_target_: my_module.MyClass}}, not {entry!r}."
        )
    try:
        target = locate(entry["_target_"])
    except Exception as error:
        cause = error
        while isinstance(cause.__cause__, Exception):
            cause = cause.__cause__
        raise InputError(
            f"{key}: cannot import {entry['_target_']} ({describe(cause)}). Check the name."
            " Your own module must be installed, or be in the current or the -cd folder."
        ) from error
    try:
        return inspect.signature(target).parameters
    except (TypeError, ValueError):
        return {"kwargs": inspect.Parameter("kwargs", inspect.Parameter.VAR_KEYWORD)}


def locate(name: str) -> Any:
    """Import what a ``_target_`` names."""
    logger = logging.getLogger("hydra.utils")
    logger.disabled, before = True, logger.disabled  # it would print the error a second time
    try:
        return get_object(name)
    finally:
        logger.disabled = before


def build(key: str, entry: Any) -> Any:
    """Instantiate an entry, turning every failure into one message."""
    known = parameters(key, entry)
    if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
        for name in entry:
            if name not in known and not str(name).startswith("_"):
                raise InputError(
                    f"{key} has no setting {name!r}.{did_you_mean(name, known)}"
                    f" {entry['_target_']} takes: {', '.join(known) or 'nothing'}."
                )
    try:
        built = instantiate(entry, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        message = f"{key}: {cause if isinstance(cause, InputError) else describe(cause)}"
        if key.startswith("solvers.") and isinstance(cause, TypeError) and "y" in known:
            message += (
                ". If this function is the solver itself, add `_partial_: true` to its entry."
            )
        raise InputError(with_sweep_hint(message, key, entry)) from error
    if isinstance(attributes := getattr(built, "__dict__", None), dict):
        attributes.update({name: _plain_partials(each) for name, each in attributes.items()})
    return _plain_partials(built)


def _plain_partials(value: Any) -> Any:
    """Return one of Hydra's partials as a plain ``functools.partial``, and anything else as it is.

    Hydra checks a target when it is built. Its partial checks it again at every call, which takes
    longer than a small solve, and would count as the solver's time.
    """
    if isinstance(value, partial) and type(value).__module__.startswith("hydra."):
        keywords = {name: _plain_partials(each) for name, each in value.keywords.items()}
        return partial(value.func, *map(_plain_partials, value.args), **keywords)
    return value


def with_sweep_hint(message: str, key: str, entry: Any) -> str:
    """Return an entry's error message, with a hint of -m if it gives a list for one number."""
    for name, parameter in parameters(key, entry).items():
        is_number = type(parameter.default) in (int, float) or parameter.annotation in (int, float)
        if is_number and isinstance(values := entry.get(name), list) and values:
            sweep = f"{key}.{name}={','.join(map(str, values))}"
            return f"{message.rstrip('.')}. To sweep {name}, write -m {sweep}."
    return message


def build_callable(key: str, entry: Any, arguments: int) -> Any:
    """Return the function that an entry stands for, which takes ``arguments`` positional arguments.

    A target that itself leaves that many parameters unbound is bound to the entry's other keys, as
    by ``functools.partial``. Any other target is a factory, and is called.
    """
    known = list(parameters(key, entry).values())[:arguments]
    is_unbound = [each.name not in entry and each.default is each.empty for each in known]
    is_function = not inspect.isclass(locate(entry["_target_"])) and "_args_" not in entry
    is_the_function = (
        is_function
        and is_unbound == [True] * arguments
        and known[-1].kind < known[-1].VAR_POSITIONAL
    )
    return build(key, {"_partial_": True, **entry} if is_the_function else entry)


def flatten(key: str, entry: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return an entry's settings by dotted key, defaults included, and those defaults alone."""
    if not isinstance(entry, dict):
        return {key: json.loads(json.dumps(entry, default=repr))}, {}
    known = parameters(key, entry) if "_target_" in entry else {}
    defaults = {
        f"{key}.{name}": each.default
        for name, each in known.items()
        if isinstance(each.default, int | float | str | None) and each.default == each.default
    }
    values = dict(defaults)
    for name, value in entry.items():
        inner_values, inner_defaults = flatten(f"{key}.{name}", value)
        values.pop(f"{key}.{name}", None)
        values |= inner_values
        defaults |= inner_defaults
    return values, defaults

"""A prior or a sensor from text, for the command line. The text is parsed, never run."""

import ast
from collections.abc import Callable
from typing import Any

from pipeline import priors
from pipeline.errors import InputError, describe, did_you_mean
from pipeline.priors.traits import as_prior
from pipeline.sensors import Clip, Quantiser, Sensor

_EXAMPLE = (
    "Write it as in 'Laplace(scale=0.1)', laplace:scale=0.1 or 'scipy.stats.t(3, scale=0.1)'."
)
_SENSOR_EXAMPLE = "Write it as in 'Clip(low=0)' or 'Quantiser([-1, 0, 1])'."


def parse_prior(flag: str, text: str) -> priors.Prior | str:
    """Read Name(arguments) or name:arguments, with Python literals, or a noise's "bursty"."""
    if (flag, text) == ("--noise", "bursty"):
        return text
    return _build(flag, text, _family, _EXAMPLE, lambda built: as_prior(built, text))


def parse_sensor(text: str) -> Sensor:
    """Read a built-in sensor, which is written as a prior is."""
    return _build("--sensor", text, _sensor_class, _SENSOR_EXAMPLE, lambda built: built)


def _build(
    flag: str, text: str, class_of: Callable[[str], Any], example: str, check: Callable[[Any], Any]
) -> Any:
    """Return the checked object that a flag's text describes."""
    name, colon, rest = text.partition(":")
    try:
        call = ast.parse(f"{name}({rest})" if colon else text.strip(), mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError("it needs its parameters, in the units of the data")
        name = ast.unparse(call.func)
        arguments = [ast.literal_eval(each) for each in call.args]
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError) as error:
        raise InputError(f"Cannot read {flag} {text} ({error.args[0]}). {example}") from error
    try:
        return check(class_of(name)(*arguments, **keywords))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{flag} {text}: {error if isinstance(error, InputError) else describe(error)}"
        ) from error


def _sensor_class(name: str) -> Any:
    """Return the class of built-in sensors that has this name."""
    if not (found := {"clip": Clip, "quantiser": Quantiser}.get(name.lower())):
        hint = did_you_mean(name, ["Clip", "Quantiser"])
        raise InputError(f"there is no such sensor.{hint} {_SENSOR_EXAMPLE}")
    return found


def _family(name: str) -> Any:
    """Return the class of built-in priors, or the scipy.stats family, that has this name."""
    if name.startswith("scipy.stats."):
        from scipy import stats

        family = getattr(stats, name.removeprefix("scipy.stats."), None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise InputError(f"{name} is not a distribution.")
        return family
    names = [each for each in priors.__all__ if each not in ("Prior", "ScipyPrior", "fit_mixture")]
    for each in names:
        if each.lower() == name.lower().replace("_", ""):
            return getattr(priors, each)
    raise InputError(
        f"there is no such prior.{did_you_mean(name, names)} Choose from: {', '.join(names)}."
    )

"""A prior from text, for the command line. The text is parsed, never run."""

import ast
from typing import Any

from pipeline import priors
from pipeline.errors import InputError, describe, did_you_mean
from pipeline.priors.traits import as_prior

_EXAMPLE = (
    "Write it as in 'Laplace(scale=0.1)', laplace:scale=0.1 or 'scipy.stats.t(3, scale=0.1)'."
)


def parse_prior(flag: str, text: str) -> priors.Prior | str:
    """Read Name(arguments) or name:arguments, with Python literals, or a noise's "bursty"."""
    if (flag, text) == ("--noise", "bursty"):
        return text
    name, colon, rest = text.partition(":")
    try:
        call = ast.parse(f"{name}({rest})" if colon else text.strip(), mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError("it needs its parameters, in the units of the data")
        name = ast.unparse(call.func)
        arguments = [ast.literal_eval(each) for each in call.args]
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError) as error:
        raise InputError(f"Cannot read {flag} {text} ({error.args[0]}). {_EXAMPLE}") from error
    try:
        return as_prior(_family(name)(*arguments, **keywords), text)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{flag} {text}: {error if isinstance(error, InputError) else describe(error)}"
        ) from error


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

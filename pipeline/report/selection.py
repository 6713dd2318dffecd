"""Filtering stores, and the points in them, by ``--select``."""

from collections.abc import Sequence
from typing import Any

from pipeline.errors import InputError, check_choice
from pipeline.report.options import RATIO_DECIMALS
from pipeline.report.summary import run_settings
from pipeline.store.reader import Stored
from pipeline.store.schema import POINT


def select(stores: list[Stored], texts: Sequence[str]) -> list[Stored]:
    """Return the stores, cut down to what each text such as "snr_db=0,10" asks for.

    A key that is a grid axis keeps those points. A key that is a setting keeps whole stores.
    """
    for text in texts:
        key, _, wanted = text.partition("=")
        table = run_settings(stores)[0]
        check_choice("--select", key, [*POINT, *table])
        offered = [
            store.data[key].values.tolist() if key in POINT else [table[key].tolist()[k]]
            for k, store in enumerate(stores)
        ]
        known = list(dict.fromkeys(value for values in offered for value in values))
        words = [wanted] if wanted in known else wanted.strip("[]").split(",")
        for word in words:
            if not any(_matches(value, word) for value in known):
                raise InputError(
                    f"--select {text}: there is no {key}={word}."
                    f" Choose from: {', '.join(map(str, known[:30]))}."
                )
        kept = [
            [v for v in values if any(_matches(v, word) for word in words)] for values in offered
        ]
        stores = [
            store._replace(data=store.data.sel({key: values})) if key in POINT else store
            for store, values in zip(stores, kept, strict=True)
            if values
        ]
    return stores


def _matches(value: Any, word: str) -> bool:
    """Return whether a word of ``--select`` is this value, as text or as a number."""
    try:
        return value == word or value in (round(float(word), RATIO_DECIMALS), float(word))
    except ValueError:
        return False

"""The examples in the docstrings of the public names, and the page that is made from them."""

import doctest
import inspect
import warnings

import numpy as np
import pytest
from api_page import PAGE, page, public_objects

PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name):
    each = PUBLIC[name]
    names = {"np": np, each.__name__: each}  # all that a reader of the page is told
    example = doctest.DocTestParser().get_doctest(
        inspect.cleandoc(each.__doc__), names, name, None, 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings():
        outcome = runner.run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == page(), "Run `python scripts/api_page.py`."

"""Write docs/api.md from the docstrings of the public names.

python scripts/api_page.py
"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "docs/api.md"
MODULES = (
    "pipeline",
    "pipeline.solvers",
    "pipeline.sklearn",
    "pipeline.priors",
    "pipeline.sensors",
    "pipeline.matrices",
    "pipeline.metrics",
    "pipeline.theory",
)
_OPENING = """\
# API

Every public function and class. `python scripts/api_page.py` writes this page from the
docstrings, and the tests run its examples. `np` is NumPy.
"""


def public_objects() -> dict[str, Any]:
    """Return each public object once, under the first of its names."""
    found: dict[Any, str] = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            found.setdefault(getattr(module, name), f"{module.__name__}.{name}")
    return {name: each for each, name in found.items()}


def page() -> str:
    """Return the text of the page."""
    parts, last = [_OPENING], ""
    for path, each in public_objects().items():
        module, _, name = path.rpartition(".")
        parts += [f"## {module}\n"] * (module != last)
        parts += [f"### {name}\n", *_signature(name, each), *_body(each)]
        last = module
    return "\n".join(parts)


def _signature(name: str, each: Any) -> Iterator[str]:
    """Leave out classes that users do not construct."""
    if inspect.isfunction(each) or not (
        inspect.isabstract(each)
        or issubclass(each, Warning)
        or getattr(each, "_is_protocol", False)
        or _fields(each)
    ):
        plain = [p.replace(annotation=p.empty) for p in inspect.signature(each).parameters.values()]
        yield f"`{name}{inspect.Signature(plain)}`\n"


def _body(each: Any) -> Iterator[str]:
    text, *sections = re.split(r"^(\w+):\n(?=    )", inspect.getdoc(each) or "", flags=re.M)
    yield _markdown(text.strip()) + "\n"
    if fields := _fields(each):
        yield "**Fields**\n"
        yield "".join(f"- `{name}`: {_markdown(words)}\n" for name, words in fields.items())
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        block = textwrap.dedent(indented).strip()
        if title == "Example":
            yield f"```pycon\n{block}\n```\n"
        else:
            items = (" ".join(item.split()).split(": ", 1) for item in re.split(r"\n(?=\S)", block))
            yield f"**{title}**\n"
            yield "".join(f"- `{name}`: {_markdown(words)}\n" for name, words in items)


def _fields(each: Any) -> dict[str, str]:
    """Return the fields of a result that have a docstring of their own."""
    body = ast.parse(inspect.getsource(each)).body[0].body  # type: ignore[attr-defined]
    return {
        ast.unparse(field.target): " ".join(str(after.value.value).split())
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(after, ast.Expr)
        and isinstance(after.value, ast.Constant)
    }


def _markdown(text: str) -> str:
    return text.replace("``", "`")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

"""Comparing an imported module with source code, without running that code."""

import ast
import inspect
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

_MISSING = object()
_CONSTANT_NODES = (
    *(ast.Constant, ast.BinOp, ast.UnaryOp, ast.Tuple, ast.List, ast.Dict),
    *(ast.operator, ast.unaryop, ast.Load),
)
"""The syntax of an expression that names nothing and calls nothing."""


def has_other_functions(module: Any, tree: ast.Module, path: str) -> bool:
    """Say whether a function or method of a module is not one that this source compiles to."""
    compiled = set(_nested_code(compile(tree, path, "exec", dont_inherit=True)))
    values = list(vars(module).values())
    values += [each for cls in values if isinstance(cls, type) for each in vars(cls).values()]
    functions = (_function_of(each) for each in values)
    return any(
        each.__code__ not in compiled
        for each in functions
        if each and each.__code__.co_filename == path
    )


def has_other_values(owner: Any, tree: ast.Module | ast.ClassDef) -> bool:
    """Say whether a module or class lacks a definition, or differs in a constant or a default."""
    for node in tree.body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = (each.id for each in targets if isinstance(each, ast.Name))
            if any(_differs(getattr(owner, name, _MISSING), node.value) for name in names):
                return True
        elif isinstance(node, ast.ClassDef | ast.FunctionDef):
            value = vars(owner).get(node.name, _MISSING)
            if isinstance(node, ast.FunctionDef):
                is_other = _has_other_defaults(_function_of(value), node.args)
            else:
                is_other = isinstance(value, type) and has_other_values(value, node)
            if is_other or value is _MISSING:
                return True
    return False


def _has_other_defaults(function: FunctionType | None, arguments: ast.arguments) -> bool:
    """Say whether a function's default values are not those in its definition."""
    if function is None:
        return False
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    written = [*arguments.defaults, *filter(None, arguments.kw_defaults)]
    return len(values) != len(written) or any(map(_differs, values, written))


def _differs(value: Any, expression: ast.expr) -> bool:
    """Say whether an expression is constant, and has another value. An empty container is not."""
    if not all(isinstance(node, _CONSTANT_NODES) for node in ast.walk(expression)):
        return False
    with suppress(ArithmeticError, TypeError):
        written = eval(compile(ast.Expression(expression), "<constant>", "eval"))
        return written not in ([], {}) and repr(written) != repr(value)
    return True


def _function_of(value: Any) -> FunctionType | None:
    """Return the plain function under any decorators, or None for another kind of value."""
    if isinstance(value, FunctionType | staticmethod | classmethod):
        value = inspect.unwrap(value)  # type: ignore[arg-type]
    return value if isinstance(value, FunctionType) else None


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and all that are defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)

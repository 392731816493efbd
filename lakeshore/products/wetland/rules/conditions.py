"""Parses and evaluates the condition of a rule, such as `ndsm > 2 and sigma_z < 0.1`.

A condition has Python's syntax, but is never run as Python: its syntax tree is checked and then walked.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

_LONGEST = 2000  # characters
_DEEPEST = 50  # levels of nesting
Operation = Callable[[Any, Any], Any]


def _differ(left: Any, right: Any) -> Any:
    return (left < right) | (left > right)


# Each comparison with its opposite. Both are false for NaN, which `!=` would not be.
_COMPARISONS: dict[type, tuple[Operation, Operation]] = {
    ast.Lt: (np.less, np.greater_equal),
    ast.LtE: (np.less_equal, np.greater),
    ast.Gt: (np.greater, np.less_equal),
    ast.GtE: (np.greater_equal, np.less),
    ast.Eq: (np.equal, _differ),
    ast.NotEq: (_differ, np.equal),
}
_ARITHMETIC: dict[type, Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
}
_GRAMMAR = "Compare layers, thresholds and numbers with < <= > >= and join the comparisons with and, or, not."


@lru_cache(maxsize=512)
def parse_condition(text: str) -> ast.expr:
    """Parse and check a condition. A faulty one raises ValueError with the reason."""
    if len(text) > _LONGEST:
        raise ValueError(f"the condition is longer than {_LONGEST} characters. Split it into several rules.")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"'{text.strip()}' cannot be read. {_GRAMMAR}") from None
    _check_condition(tree, 0)
    return tree


@lru_cache(maxsize=512)
def names_in(text: str) -> tuple[str, ...]:
    """The names of the layers and thresholds that a condition uses, sorted."""
    return tuple(sorted({node.id for node in ast.walk(parse_condition(text)) if isinstance(node, ast.Name)}))


def comparisons(text: str) -> list[tuple[ast.expr, ast.expr]]:
    """Every pair of quantities that a condition compares, with the one that it wants smaller first."""
    return [
        (right, left) if isinstance(sign, ast.Gt | ast.GtE) else (left, right)
        for node in ast.walk(parse_condition(text))
        if isinstance(node, ast.Compare)
        for left, sign, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
    ]


def quantity(node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Evaluate one side of a comparison."""
    with np.errstate(all="ignore"):
        return _quantity(node, values)


def holds(text: str, values: Mapping[str, Any]) -> Any:
    """Mark where a condition is true.

    Where a value that it depends on is missing, a condition neither holds nor fails.
    """
    with np.errstate(all="ignore"):
        return _is(True, parse_condition(text), values)


def fails(text: str, values: Mapping[str, Any]) -> Any:
    """Mark where a condition is false, and not merely undecided for lack of a value."""
    with np.errstate(all="ignore"):
        return _is(False, parse_condition(text), values)


def _check_condition(node: ast.expr, depth: int) -> None:
    match node:
        case ast.BoolOp(values=parts) if depth < _DEEPEST:
            for part in parts:
                _check_condition(part, depth + 1)
        case ast.UnaryOp(op=ast.Not(), operand=part) if depth < _DEEPEST:
            _check_condition(part, depth + 1)
        case ast.Compare(left=first, ops=signs, comparators=rest) if all(
            type(s) in _COMPARISONS for s in signs
        ):
            for part in (first, *rest):
                _check_quantity(part, depth + 1)
        case _:
            raise _refusal(node, depth, "a comparison")


def _check_quantity(node: ast.expr, depth: int) -> None:
    match node:
        case ast.Name():
            pass
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and number < 1e38:
            pass
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=part) if depth < _DEEPEST:
            _check_quantity(part, depth + 1)
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC and depth < _DEEPEST:
            _check_quantity(left, depth + 1)
            _check_quantity(right, depth + 1)
        case _:
            raise _refusal(node, depth, "a layer, a threshold or a number")


def _refusal(node: ast.expr, depth: int, expected: str) -> ValueError:
    try:
        shown = ast.unparse(node) if depth < _DEEPEST else None
    except RecursionError:
        shown = None
    if shown is None:
        return ValueError("the condition is nested too deeply. Split it into several rules.")
    advice = "Write decimals with a point." if isinstance(node, ast.Tuple) else _GRAMMAR
    return ValueError(f"'{shown}' is not {expected}. {advice}")


def _is(truth: bool, node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Mark where the condition `node` is certain to have the value `truth`."""
    match node:
        case ast.BoolOp(op=joint, values=parts):
            found = (_is(truth, part, values) for part in parts)
            needs_all = isinstance(joint, ast.And) == truth
        case ast.Compare(left=first, ops=signs, comparators=rest):
            sides = pairwise(_quantity(part, values) for part in (first, *rest))
            found = (
                _COMPARISONS[type(sign)][not truth](*pair) for sign, pair in zip(signs, sides, strict=True)
            )
            needs_all = truth
        case ast.UnaryOp(operand=part):
            return _is(not truth, part, values)
        case _:
            raise TypeError(node)
    return reduce(operator.and_ if needs_all else operator.or_, found)


def _quantity(node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Evaluate in float32 like the layers, so that a stored 0.4 is not more than a written one."""
    match node:
        case ast.Name(id=name):
            return np.asarray(values[name], np.float32)
        case ast.Constant(value=int() | float() as number):
            return np.float32(number)
        case ast.UnaryOp(op=sign, operand=part):
            return -_quantity(part, values) if isinstance(sign, ast.USub) else _quantity(part, values)
        case ast.BinOp(left=left, op=operation, right=right):
            return _ARITHMETIC[type(operation)](_quantity(left, values), _quantity(right, values))
    raise TypeError(node)

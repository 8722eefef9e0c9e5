"""Formulas from case files. They are parsed, never run, and evaluate to NumPy or to UFL."""

import ast
import math
import operator
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rollcut.support._errors import suggest

_MOST_CHARACTERS, _MOST_DEPTH, _MOST_POWER = 2000, 60, 100
_TINY = 1e-200

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_SMOOTH = (
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "sqrt",
)
_ARITY = dict.fromkeys((*_SMOOTH, "abs", "sign", "heaviside"), 1) | {
    "min": 2,
    "max": 2,
    "atan2": 2,
    "where": 3,
}
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "abs": abs,
}
_NUMPY: dict[str, Any] = (
    {name: getattr(np, name) for name in (*_SMOOTH, "sign", "atan2", "where")}
    | _ARITHMETIC
    | {
        "**": np.power,
        "/": np.divide,
        "min": np.minimum,
        "max": np.maximum,
        "heaviside": lambda x: np.heaviside(x, 1.0),
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "and": np.logical_and,
        "or": np.logical_or,
    }
)

type _Tree = float | bool | str | tuple[Any, ...]
"""A number, a variable's name, or an operation's name followed by its operands."""


def _ufl_operations() -> dict[str, Any]:
    import ufl

    return (
        {name: getattr(ufl, name) for name in (*_SMOOTH, "sign", "atan2") if name != "log"}
        | _ARITHMETIC
        | {
            "log": ufl.ln,
            # UFL makes abs(abs(x)) its own operand, and then never ends.
            "abs": lambda x: x if isinstance(x, ufl.classes.Abs) else abs(x),
            # So that the derivative of a length such as sqrt(p**2 + q**2) is finite at 0.
            "sqrt": lambda x: ufl.sqrt(x + _TINY),
            "**": lambda x, power: (x if isinstance(power, float) else x + _TINY) ** power,
            "min": ufl.min_value,
            "max": ufl.max_value,
            "where": ufl.conditional,
            "heaviside": lambda x: ufl.conditional(ufl.ge(x, 0), 1.0, 0.0),
            "<": ufl.lt,
            "<=": ufl.le,
            ">": ufl.gt,
            ">=": ufl.ge,
            "and": ufl.And,
            "or": ufl.Or,
        }
    )


@dataclass(frozen=True)
class Expression:
    """Make one with `parse`."""

    text: str
    tree: _Tree

    @cached_property
    def names(self) -> frozenset[str]:
        def within(tree: _Tree) -> set[str]:
            if isinstance(tree, tuple):
                return set().union(*map(within, tree[1:]))
            return {tree} if isinstance(tree, str) else set()

        return frozenset(within(self.tree))

    @property
    def is_zero(self) -> bool:
        return self.tree == 0

    def degree_in(self, name: str) -> float:
        """As a polynomial in this variable; infinite if it is none."""

        def degree(tree: _Tree) -> float:
            if not isinstance(tree, tuple):
                return float(tree == name)
            operation, degrees = tree[0], [degree(operand) for operand in tree[1:]]
            if operation in ("+", "-") or not any(degrees):
                return max(degrees)
            if operation == "*" or (operation == "/" and not degrees[1]):
                return sum(degrees)
            is_power = operation == "**" and isinstance(tree[2], float) and tree[2].is_integer()
            return degrees[0] * tree[2] if is_power and tree[2] > 0 else math.inf

        return degree(self.tree)

    def __call__(self, **values: Any) -> Any:
        """On NumPy arrays. Where the formula is undefined, so is the result."""
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values, _NUMPY, float)

    def to_ufl(self, values: Mapping[str, Any], constant: Callable[[float], Any] = float) -> Any:
        """`constant` wraps the numbers, so that changing one need not compile a form again."""
        return _evaluate(self.tree, values, _ufl_operations(), constant)


def _evaluate(
    tree: _Tree,
    values: Mapping[str, Any],
    operations: Mapping[str, Any],
    constant: Callable[[float], Any],
) -> Any:
    if isinstance(tree, str):
        return values[tree]
    if not isinstance(tree, tuple):
        return constant(tree) if tree else 0.0
    name, *operands = tree
    if name == "**" and isinstance(operands[1], float) and operands[1].is_integer():
        base, power = _evaluate(operands[0], values, operations, constant), int(operands[1])
        return (
            reduce(operator.mul, [base] * power)
            if 0 < power <= 8
            else operations["**"](base, float(power))
        )
    return operations[name](
        *(_evaluate(operand, values, operations, constant) for operand in operands)
    )


def _apply(name: str, *operands: _Tree) -> _Tree:
    """Numbers are folded at once, in floating point, so nothing can take long."""
    if name == "**":
        inner = operands[0][2] if isinstance(operands[0], tuple) and operands[0][0] == "**" else 1.0
        if any(isinstance(n, float) and abs(n) > _MOST_POWER for n in operands[1:]) or (
            isinstance(inner, float)
            and isinstance(operands[1], float)
            and abs(inner * operands[1]) > _MOST_POWER
        ):
            raise ValueError(f"has a power above {_MOST_POWER}")
    if name in ("where", "and", "or") and any(isinstance(operand, bool) for operand in operands):
        raise ValueError("compares two numbers")
    if not all(isinstance(operand, float) for operand in operands):
        return (name, *operands)
    with np.errstate(all="ignore"):
        value = _NUMPY[name](*operands)
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return bool(value) if name in _COMPARISONS.values() else float(value)


def _condition(node: ast.expr, names: Container[str], depth: int) -> _Tree:
    if depth > _MOST_DEPTH:
        raise ValueError("is nested too deeply")
    if isinstance(node, ast.BoolOp):
        name = "and" if isinstance(node.op, ast.And) else "or"
        parts = [_condition(value, names, depth + len(node.values)) for value in node.values]
    elif isinstance(node, ast.Compare) and all(type(op) in _COMPARISONS for op in node.ops):
        sides = [
            _convert(side, names, depth + len(node.ops)) for side in (node.left, *node.comparators)
        ]
        name, parts = (
            "and",
            [_apply(_COMPARISONS[type(op)], *sides[n : n + 2]) for n, op in enumerate(node.ops)],
        )
    else:
        raise ValueError("needs a comparison with <, <=, > or >= as its condition")
    return reduce(lambda a, b: _apply(name, a, b), parts)


def _convert(node: ast.expr, names: Container[str], depth: int) -> _Tree:
    if depth > _MOST_DEPTH:
        raise ValueError("is nested too deeply")

    def inner(child: ast.expr) -> _Tree:
        return _convert(child, names, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _apply("+", float(value), 0.0)
        case ast.Name(id=name) if name in names or name in ("pi", "e"):
            return name if name in names else getattr(math, name)
        case ast.Name(id=name):
            known = [*names, "pi", "e"] if isinstance(names, Iterable) else []
            raise ValueError(f"uses the unknown name '{name}'. {suggest(name, known).rstrip('.')}")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _apply("-" if isinstance(node.op, ast.USub) else "+", 0.0, inner(node.operand))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _apply(_OPERATORS[type(node.op)], inner(node.left), inner(node.right))
        case (
            ast.IfExp(test=test, body=yes, orelse=no)
            | ast.Call(func=ast.Name(id="where"), args=[test, yes, no], keywords=[])
        ):
            return _apply("where", _condition(test, names, depth + 1), inner(yes), inner(no))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if _ARITY.get(name) == len(
            args
        ):
            return _apply(name, *map(inner, args))
    raise ValueError(f"may hold only numbers, variables, + - * / ** and {', '.join(_ARITY)}")


def parse(source: object, names: Container[str], is_condition: bool = False) -> Expression:
    """A formula in these variables, or a `ValueError` that says what is wrong with it."""
    if isinstance(source, bool) or not isinstance(source, str | int | float):
        raise ValueError("must be a number, or a formula in quotes.")
    text = str(source).strip()
    try:
        if len(text) > _MOST_CHARACTERS:
            raise ValueError(f"is longer than {_MOST_CHARACTERS} characters")
        plain = " ".join(
            text.lower().replace("^", "**").replace("−", "-").replace("π", "pi").split()
        )
        convert = _condition if is_condition else _convert
        return Expression(text, convert(ast.parse(plain, mode="eval").body, names, 0))
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        problem = "is no formula. Write products with *, as in 2*x"
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"'{text[:60]}' {problem}{'.' * (not problem.endswith('?'))}")

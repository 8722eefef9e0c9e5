"""New formulas from old: exact derivatives, and substitution."""

from functools import cache
from typing import Any

from rollcut.support._formula import Expression, parse

# The derivative of each operation, in its operands a, b and their derivatives da, db.
_RULES = {
    "+": "da + db",
    "-": "da - db",
    "*": "da*b + a*db",
    "/": "da/b - a*db/b**2",
    "**": "b*a**(b - 1)*da + a**b*log(a)*db",
    "sin": "cos(a)*da",
    "cos": "-sin(a)*da",
    "tan": "da/cos(a)**2",
    "asin": "da/sqrt(1 - a**2)",
    "acos": "-da/sqrt(1 - a**2)",
    "atan": "da/(1 + a**2)",
    "atan2": "(b*da - a*db)/(a**2 + b**2)",
    "sinh": "cosh(a)*da",
    "cosh": "sinh(a)*da",
    "tanh": "da/cosh(a)**2",
    "exp": "exp(a)*da",
    "log": "da/a",
    "sqrt": "da/(2*sqrt(a))",
    "abs": "sign(a)*da",
    "sign": "0",
    "heaviside": "0",
    "min": "where(a < b, da, db)",
    "max": "where(a > b, da, db)",
}


@cache
def _rule(name: str) -> Any:
    return parse(_RULES[name], ("a", "b", "da", "db")).tree


def _filled(rule: Any, parts: dict[str, Any]) -> Any:
    """Without terms that are zero, since their other factors may be undefined."""
    if not isinstance(rule, tuple):
        return parts[rule] if isinstance(rule, str) else rule
    name, operands = rule[0], [_filled(operand, parts) for operand in rule[1:]]
    if (name == "*" and 0 in operands) or (name == "/" and operands[0] == 0):
        return 0.0
    if name in "+-" and all(isinstance(operand, float) for operand in operands):
        return operands[0] + operands[1] * (1 if name == "+" else -1)
    return (name, *operands)


def _slope(tree: Any, variable: str) -> Any:
    if not isinstance(tree, tuple):
        return float(tree == variable)
    name, *operands = tree
    if name == "where":
        return (name, operands[0], *(_slope(operand, variable) for operand in operands[1:]))
    parts = dict(zip("ab", operands, strict=False))
    return _filled(
        _rule(name), parts | {f"d{key}": _slope(part, variable) for key, part in parts.items()}
    )


def derivative(formula: Expression, variable: str) -> Expression:
    return Expression(f"d({formula.text})/d{variable}", _slope(formula.tree, variable))


def compose(text: str, **parts: Expression) -> Expression:
    """A formula in other formulas."""
    return Expression(
        text, _filled(parse(text, parts).tree, {name: own.tree for name, own in parts.items()})
    )

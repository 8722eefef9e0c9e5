"""Formulas are parsed, never run."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rollcut.support._formula import parse


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "may hold only"),
        ("import os", "no formula"),
        ("x.__class__", "may hold only"),
        ("(lambda: 1)()", "may hold only"),
        ("[x for x in x]", "may hold only"),
        ("sin(x, out=x)", "may hold only"),
        ("'a'*9", "may hold only"),
        ("9**9**9**9", "power above"),
        ("x**1e9", "power above"),
        ("((x**50)**50)**50", "power above"),
        ("(1e99**99)", "not a finite"),
        ("1" + "0" * 400, "no formula"),
        ("(" * 900 + "x" + ")" * 900, "no formula"),
        ("-" * 1500 + "x", "too deeply"),
        ("sin(" * 100 + "x" + ")" * 100, "too deeply"),
        ("x+" * 5000 + "x", "longer than"),
        ("1/0", "not a finite"),
        ("2x", r"Write products with \*"),
        ("sin(w)", "unknown name 'w'"),
        ("where(x, 1, 2)", "needs a comparison"),
    ],
    ids=range(20),
)
def test_what_is_no_plain_formula_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text, "xt")


FORMULAS = st.recursive(
    st.sampled_from(["x", "t", "0.5", "2", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "abs", "-"]), inner),
        st.builds("max({}, {})**2".format, inner, inner),
        st.builds("({} if 0 < x < t + 1 else {})".format, inner, inner),
    ),
    max_leaves=8,
)


@example("abs(abs(x))", -1.0, 1.0)
@given(FORMULAS, st.floats(-2, 2), st.floats(-2, 2))
def test_numpy_and_ufl_agree_with_python(text, x, t):
    import ufl

    expected = eval(text, {"sin": np.sin, "tanh": np.tanh, "pi": np.pi, "x": x, "t": t})
    formula = parse(text, "xt")
    assert formula(x=x, t=t) == pytest.approx(expected)
    symbolic = formula.to_ufl({"x": ufl.variable(ufl.as_ufl(x)), "t": ufl.variable(ufl.as_ufl(t))})
    assert float(ufl.as_ufl(symbolic)(())) == pytest.approx(expected)

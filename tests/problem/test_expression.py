import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcdfo.errors import InputError
from hpcdfo.problem.expression import parse_constraints, parse_expression

VALUES = {"a": 2.0, "lambda": 3.0, "hk.1": 4.0, "x-y": 5.0, "flow": np.array([1.0, 4.0, 7.0])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-a ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("a ^ -1", 0.5),
        ("8 - 2 - 1", 5),
        ("8 / 2 / 2", 2),
        ("lambda * hk.1 + `x-y`", 17),
        ("1e-3 + .5 + 2.", 2.501),
        ("max(a, lambda, 1) + min(flow)", 4),
        ("mean(flow) + sum((flow - 4) ^ 2) + mean(a, 4)", 25),
        ("sum(max(flow - 3, 0))", 5),
        ("log10(100) + ln(exp(1)) + sqrt(abs(-4))", 5),
        ("+".join(["a"] * 20_000), 40_000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    assert parse_expression(text).evaluate(VALUES) == pytest.approx([expected])


@pytest.mark.parametrize(
    "text", ["", "a +", "(a", "a b", "a[0]", "a.b()", "'a'", "abs(1, 2)", "(" * 99, "1e999"]
)
def test_nonsense_is_refused(text):
    with pytest.raises(InputError):
        parse_expression(text)


def test_a_domain_error_or_overflow_is_a_value_and_not_an_exception():
    assert math.isnan(parse_expression("sqrt(-a)").evaluate(VALUES)[0])
    assert parse_expression("9 ^ 9 ^ 9 ^ 9 + 1 / 0").evaluate({})[0] == math.inf


def test_constraints():
    assert [c.excess(VALUES)[0] for c in parse_constraints("0 <= a <= 1.5")] == [-2, 0.5]
    assert parse_constraints("a >= 2")[0].excess(VALUES)[0] == 0
    assert parse_constraints("a > 2")[0].excess(VALUES)[0] > 0


trees = st.recursive(
    st.integers(0, 9).map(lambda n: (str(n), n)),
    lambda inner: st.builds(
        lambda x, sign, y: (
            f"({x[0]}{sign}{y[0]})",
            {"+": x[1] + y[1], "-": x[1] - y[1], "*": x[1] * y[1]}[sign],
        ),
        inner,
        st.sampled_from("+-*"),
        inner,
    ),
    max_leaves=12,
)


@given(trees)
def test_agrees_with_integer_arithmetic(tree):
    assert parse_expression(tree[0]).evaluate({})[0] == tree[1]


@given(st.text("a1+-*/^(),. e`<=", max_size=12))
def test_any_text_is_refused_or_gives_one_value(text):
    with contextlib.suppress(InputError):
        expression = parse_expression(text)
        assert expression.evaluate(dict.fromkeys(expression.names, 1.0)).shape == (1,)

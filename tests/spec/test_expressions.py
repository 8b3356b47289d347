from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppmcli import InputError
from ppmcli.data.column import Column
from ppmcli.data.evaluation import Evaluator
from ppmcli.data.factors import make_factor
from ppmcli.spec.expressions import column_names, parse_condition, render
from ppmcli.spec.terms import canonical, parse_terms, product_columns

COLUMNS = {
    "x": Column("x", np.array([1, 2, 3, np.nan])),
    "y": Column("y", np.array([0, 1, -1, 5.0])),
    "t": Column("t", np.array([0, 1, np.nan, 1]), levels=("I", "no")),
    "a b": Column("a b", np.array([10, 20, 30, 40.0])),
    "day": Column("day", np.array([0, 31.5, 59, np.nan]), is_date=True),
}


def evaluate(text):
    values = Evaluator(COLUMNS, 4).condition(parse_condition(text))
    return "".join("?" if np.isnan(value) else str(int(value)) for value in values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x >= 2", "011?"),
        ("not x >= 2", "100?"),
        ("x > 2 or y > 0", "0111"),
        ("x > 1 AND y < 1", "0010"),
        ("x = 1 | x = 2 & y = 0", "100?"),
        ("1 < x <= 2", "010?"),
        ("y in [-1, 5]", "0011"),
        ("x not in (1, 2)", "001?"),
        ("t == 'I'", "10?0"),
        ('t != "i"', "01?1"),
        ("t == false", "01?1"),
        ("t in [“no”]", "01?1"),
        ("missing(t) or t == ''", "0010"),
        ("`a b` / x - 2 * 5 == 0", "111?"),
        ("-y^2 == -1", "0110"),
        ("2^y^2 == 2", "0110"),
        ("10 - y - 1 == 8", "0100"),
        ("log(y) >= 0", "01?1"),
        ("day >= '1970-02-01'", "011?"),
        ("day <= '1970-02-01'", "110?"),
        ("day == '1970-02-01'", "010?"),
        ("day <= '1970-02-01 06:00'", "100?"),
        ("1e1 == `a b`", "1000"),
    ],
)
def test_conditions(text, expected):
    assert evaluate(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "open('f')",
        "x.real()",
        "x[0] > 1",
        "[x for x in y]",
        "lambda: 1",
        "x if y else 1",
        "x >",
        "'a",
        "x; y",
    ],
)
def test_python_is_not_the_language(text):
    with pytest.raises(ValueError, match="function|Expected|ends where|belongs in"):
        parse_condition(text)


@pytest.mark.parametrize("text", ["x", "t + 1 > 0", "t > 3", "x > 'many'", "day > 1970-02-01"])
def test_conditions_that_make_no_sense_are_refused(text):
    with pytest.raises(InputError):
        evaluate(text)


@pytest.mark.parametrize(
    "text", ["(" * 999 + "x" + ")" * 999, "not " * 999 + "x", "x" + "-1" * 999, "x^" * 999 + "x"]
)
def test_depth_is_limited(text):
    with pytest.raises(ValueError, match="limit"):
        parse_condition(text)


def test_long_flat_conditions_are_no_deep_ones():
    assert evaluate(" or ".join(f"x == {value}" for value in range(2, 500))) == "011?"


def test_crossing_expands_to_main_effects_and_interactions():
    terms = canonical(parse_terms("c*b:a*b", lambda name: False))
    assert [":".join(map(render, term)) for term in terms] == ["b", "c", "a:b", "b:c", "a:b:c"]


@pytest.mark.parametrize(
    "text", ["a + b", "(a + b):c", "spline(a, 0)", "log(a:b)", "a*b*c*d*e*f*g", "log(2)"]
)
def test_ambiguous_or_impossible_terms_are_refused(text):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        parse_terms(text, lambda name: False)


ATOMS = st.sampled_from(["x", "y", "t", "`a b`", "day", "1", "0", "-2.5", "1e999", "'I'", "''", "true"])
SIGNS = ["+", "-", "*", "/", "^", ":", "==", "!=", "<", ">=", "and", "or"]
FORMS = [
    "({})",
    "not {}",
    "-{}",
    "log({})",
    "sqrt({})",
    "missing({})",
    "I({})",
    "spline({}, 2)",
    "cut({}, 1, 2.5)",
    "cut({}, '1970-02-01')",
    "if(x > 1, {})",
    "if({}, t, 'a')",
    "if(y > 0, day, {})",
    "{} in [1, 'no']",
]
GRAMMATICAL = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner)
        | st.builds(str.format, st.sampled_from(FORMS), inner)
    ),
)
JUMBLED = st.lists(ATOMS | st.sampled_from([*SIGNS, *"()[],`'", "in", "not", "log"])).map(" ".join)


@given(GRAMMATICAL | JUMBLED | st.text())
def test_any_text_ends_in_values_or_in_a_clear_error(text):
    node, products = None, []
    with suppress(ValueError):
        node = parse_condition(text)
    with suppress(ValueError):
        products = parse_terms(text, COLUMNS.__contains__)
    with suppress(InputError):
        if node is not None and set(column_names(node)) <= set(COLUMNS):
            assert set(evaluate(text)) <= set("01?")
            assert len(evaluate(text)) == 4
    with suppress(InputError):
        for product in (found for found in products if set(product_columns(found)) <= set(COLUMNS)):
            for factor in product:
                assert not np.isinf(make_factor(factor, COLUMNS, (), np.ones(4, dtype=bool)).values).any()

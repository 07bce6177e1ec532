import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wgf_fenics import InputError
from wgf_fenics._cli.expressions import MAX_DEPTH, MAX_LENGTH, Expression

x, y = np.array([[-1.0, 0.25, 2.0], [3.0, 0.5, 1.0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2", [2, 2, 2]),
        ("1 + 2*x^2", 1 + 2 * x**2),
        ("-x^2", -(x**2)),
        ("2^3^2", [512] * 3),
        ("2^-1 + 7/2 + 7 % 4", [7] * 3),
        ("EXP(-X)\n  * Sin(pi*y)", np.exp(-x) * np.sin(np.pi * y)),
        ("−2×x² ≤ −1", [1, 0, 1]),
        ("0 < x <= 0.25", [0, 1, 0]),
        ("(x > 0) + (y > 0) - (x == 2)", [1, 2, 1]),
        ("x > 0 and not y < 1 or x < 0", [1, 0, 1]),
        ("where(x > 0, log(x), 0)", [0, np.log(0.25), np.log(2)]),
        ("max(x, y, 0.75) - min(x, y)", [4, 0.5, 1]),
        ("atan2(y, x) + hypot(x, y) + ln(e)", np.arctan2(y, x) + np.hypot(x, y) + 1),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Expression(text, "xyz")(x, y), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "not a finite number"),
        ("x + 9^9^9^9", "not a finite number"),
        ("1/0", "not a finite number"),
        ("0x" + "f" * 3900, "not a finite number"),
        ("x" + " " * MAX_LENGTH, f"limit is {MAX_LENGTH}"),
        ("(" * 1000 + "x" + ")" * 1000, f"more than {MAX_DEPTH}"),
        ("-" * 3900 + "x", f"more than {MAX_DEPTH}"),
        ("x+" * 1900 + "x", f"more than {MAX_DEPTH}"),
        ("x**" * 1300 + "x", f"more than {MAX_DEPTH}"),
        ("open('file', 'w')", "Unknown function 'open'"),
        ("x.real", "cannot hold 'x.real'"),
        ("np.exp(x)", "cannot hold"),
        ("lambda: 1", "cannot hold"),
        ("[x for x in y]", "cannot hold"),
        ("'text'", "cannot hold"),
        ("1j", "cannot hold"),
        ("exp(x=1)", "cannot hold"),
        ("x[0]", "called x, y and z"),
        ("(x > 0) & (y > 0)", "'and' or 'or'"),
        ("1 if x else 2", "where"),
        ("0,5*x", "decimals with a point"),
        ("exp(0,5)", "takes 1 argument, not 2"),
        ("2x", "products with"),
        ("x # + 1", "comments"),
        ("", "not a formula"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("t", "Unknown name 't'"),
        ("z", "no coordinate 'z' on a 2D mesh"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text, "xyz")(x, y)


def test_the_stated_limits_can_be_reached():
    assert Expression("(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH)() == 1
    assert Expression("+".join(["1"] * (MAX_DEPTH + 1)).ljust(MAX_LENGTH))() == MAX_DEPTH + 1


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"xy019.,+-*/^%()<>=[]:'\0 é", "exp(", " and ", "not "])))
def test_any_text_gives_floats_or_an_input_error(pieces):
    try:
        values = Expression("".join(pieces), "xyz")(x, y)
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert values.shape == x.shape and values.dtype == np.float64

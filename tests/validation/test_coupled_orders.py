"""The coarse rows of the orders with squared gradients and fields."""

import pytest

from benchmarks.validation import coupled_orders

CASES = [
    pytest.param(problem, scheme, id=f"{problem.__name__}-{scheme}")
    for problem, schemes in coupled_orders.PROBLEMS.values()
    for scheme in schemes
]


@pytest.mark.parametrize(("problem", "scheme"), CASES)
def test_second_order_against_a_closed_form(problem, scheme):
    errors, slope = coupled_orders.study(problem, scheme, (16, 32))
    assert errors[-1] < 4e-3
    assert slope > coupled_orders.EXPECTED

import numba
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels import numbers

as_float, as_integer, divide = map(numba.njit, (numbers.as_float, numbers.as_integer, numbers.divide))


@given(st.integers(-(2**51) + 1, 2**51 - 1))
def test_conversions_are_exact(value):
    assert (as_float(value), as_integer(float(value))) == (value, value)


@given(st.integers(-(2**20), 2**20), st.integers(1, 2**20), st.sampled_from([-1, 0, 1]))
def test_division_is_exact_beside_a_multiple(times, divisor, offset):
    assert divide(times * divisor + offset, divisor) == (times * divisor + offset) // divisor

from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.sampling import number_keys
from tests.kernels.strategies import generators


@given(generators, st.integers(0, 300), st.sampled_from([1, 2**32, -(2**55)]))
def test_distinct_keys_are_numbered_as_they_come(random, size, step):
    keys, numbered = random.integers(-100, 100, size) * step, {}
    expected = [numbered.setdefault(key, len(numbered)) for key in keys.tolist()]
    numbers, count = number_keys(keys)
    assert (numbers.tolist(), count) == (expected, len(numbered))

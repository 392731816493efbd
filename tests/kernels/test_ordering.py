import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.ordering import rising_order
from tests.kernels.strategies import generators


@given(
    generators, st.sampled_from([1, 2, 5, 60]), st.sampled_from([0, 1, 30, 200]), st.sampled_from([0, 900])
)
def test_runs_of_any_number_length_and_overlap_come_out_sorted(random, runs, length, apart):
    starts = random.integers(0, apart * runs + 1, (runs, 1))
    values = (starts + np.sort(random.integers(0, 1000, (runs, length)))).ravel().astype(float)
    order = rising_order(values)
    assert sorted(order) == list(range(len(values)))
    assert values[order].tolist() == sorted(values)

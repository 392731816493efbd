import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.ordering import rising_order, run_starts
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


def test_a_run_ends_where_any_key_changes():
    assert run_starts(np.array([1, 1, 1, 2, 1]), np.array([0, 0, 5, 5, 5])).tolist() == [0, 2, 3, 4, 5]
    assert run_starts(np.array([])).tolist() == [0]

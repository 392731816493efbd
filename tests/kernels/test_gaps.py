from itertools import groupby, pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lakeshore.kernels.gaps import GapTest, find_gaps, lowest_echoes, time_runs, untangle_beams
from tests.kernels.strategies import generators

TEST = GapTest(
    interval=1.0, shortest=1.5, longest=500.0, steady=4.5, baseline=8, tolerance=0.5, lean=0.6, slowest=5.0
)


def gaps(time, x):
    return find_gaps(time.astype(float), x, np.zeros(len(x), np.int64), np.zeros(len(x), np.int32), TEST)


@given(generators, st.integers(0, 40))
def test_each_pulse_keeps_its_lowest_echo(random, count):
    beam, time = random.integers(0, 2, count, np.int32), random.integers(0, 6, count).astype(float)
    x, y, z = (
        random.integers(0, 3, count),
        random.integers(0, 3, count),
        random.integers(-1, 2, count, np.int32),
    )
    rows = list(zip(beam, time, z, x, y, strict=True))
    expected = [min(row for row in rows if row[:2] == pulse) for pulse in sorted({row[:2] for row in rows})]
    assert [
        rows[i] for i in lowest_echoes(np.lexsort((time, beam)).astype(np.int32), beam, time, x, y, z)
    ] == expected


@given(generators, st.integers(0, 40))
def test_runs_of_time_are_those_of_a_walk(random, count):
    pulses = sorted(zip(random.integers(0, 2, count), random.integers(-9, 9, count) / 2, strict=True))
    lengths = [len(list(run)) for _, run in groupby(pulses, lambda pulse: (pulse[0], pulse[1] // 2))]
    beam, time = np.array(pulses).reshape(-1, 2).T
    assert time_runs(beam.astype(np.int32), time.copy(), 0.5).tolist() == np.cumsum([0, *lengths]).tolist()


@given(generators, st.floats(0, 0.9))
def test_on_a_straight_line_every_run_of_lost_pulses_is_a_gap(random, loss):
    fired = np.union1d(np.flatnonzero(random.random(200) > loss), [0, 1, 199])
    before, spacing = gaps(fired, fired * 100)
    assert before.tolist() == [i for i, (one, other) in enumerate(pairwise(fired)) if other > one + 1]
    np.testing.assert_allclose(spacing, 100)


@given(st.integers(1, 60), st.booleans())
def test_a_beam_that_turns_or_flies_back_outside_the_file_leaves_no_gap(away, turns):
    line, step = np.divmod(np.arange(300), 50)
    x = np.where(turns & (line % 2 == 1), 49 - step, step) * 100
    assert len(gaps(line * (50 + away) + step, x)[0]) == 0


@given(generators)
def test_two_beams_are_told_apart_though_each_loses_pulses(random):
    second = np.append(False, random.random(200) < 0.5)
    x = np.arange(201) * 10
    np.testing.assert_array_equal(untangle_beams(x, np.where(second, 50_000, 0), 25_000.0), second)

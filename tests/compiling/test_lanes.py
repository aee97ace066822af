"""Functions that run in lanes give what NumPy, and the same kernels one lane at a time, do."""

import math

import numpy as np
import pytest

from kilink.compiling.interpreter import interpret
from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, lowest_lane, on_stack

_SQUARES = np.arange(50.0) ** 2
_new_sums = on_stack(np.dtype([("total", "f8", LANES)]))


@in_lanes
def _functions(lane, x, y, values):
    a, b = x[lane], y[lane]
    trigonometric = math.sin(a), math.cos(a), math.atan2(a, b)
    others = math.exp(a), math.log(abs(b)), math.asinh(b), math.sinh(a), math.pow(abs(b), 0.63), a % 3.0
    for k, value in enumerate((*trigonometric, *others)):
        values[k, lane] = value


@kernel
def _evaluate(x, y, values):
    for block in range(len(x)):
        _functions(ALL_LANES, x[block], y[block], values[block])


def test_the_elementary_functions_are_numpys():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-20.0, 20.0, (300, LANES)), rng.normal(size=(300, LANES))
    y *= 10.0 ** rng.uniform(-8.0, 8.0, y.shape)
    x[0, :3], y[0, :3] = (0.0, 0.0, np.nan), (-1.0, 1.0, np.nan)
    values = np.empty((300, 9, LANES))
    _evaluate(x, y, values)
    expected = [np.sin(x), np.cos(x), np.atan2(x, y), np.exp(x), np.log(abs(y)), np.asinh(y), np.sinh(x)]
    expected += [abs(y) ** 0.63, x % 3.0]
    np.testing.assert_allclose(values.swapaxes(0, 1), expected, rtol=1e-13, atol=1e-13)


@inlined
def _branching(x):
    if x < 0.0:
        return (-x, 1.0) if x < -1.0 else (0.5, 2.0)
    return _SQUARES[np.uint64(x)], 3.0


@in_lanes
def _add(lane, sums, records, rows, scale):
    value, way = _branching(records[rows[lane]].place[1])
    sums.total[lane] += scale * value + way
    return way == 3.0


@kernel
def _add_twice(lanes, records, rows, totals):
    sums = _new_sums()
    _add(lanes, sums, records, rows, 1.0)
    chosen = _add(lanes, sums, records, rows, 10.0)
    for lane in range(LANES):
        totals[lane] = sums.total[lane]
    return chosen, lowest_lane(lanes)


@pytest.mark.parametrize("run", [_add_twice, lambda *given: interpret(_add_twice.py_func, given)])
def test_each_lane_takes_its_own_branch_and_the_others_are_left_alone(run):
    records, rows = np.zeros(5, [("flag", "i8"), ("place", "f4", 3)]), np.arange(LANES) % 5
    records["place"][:, 1] = -3.0, -0.5, 2.5, 7.0, 0.0
    totals, lanes = np.full(LANES, np.nan), 0b0000_0001_1111_1100
    assert run(lanes, records, rows, totals) == (0b0000_0001_1001_1100, 2)
    assert totals.tolist() == [0, 0, 50, 545, 6, 35, 9.5, 50, 545] + [0] * 7


def test_a_function_may_not_both_branch_and_write():
    @in_lanes
    def clip(lane, values):
        if values[lane] < 0.0:
            values[lane] = 0.0

    with pytest.raises(TypeError, match="clip both branches and writes"):
        kernel(lambda values: clip(ALL_LANES, values))(np.zeros(LANES))

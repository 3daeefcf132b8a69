"""Blocks of steps: compiled code against numpy, and a horizon against its own single steps."""

import numba
import numpy as np
import pytest
from support import random_day, random_network

import openpoint as op
from openpoint.flow.lanes import (
    filled,
    lanes_for,
    larger,
    read_complex,
    read_real,
    root,
    squared,
    write,
    write_onward,
)


def every_operation(table, lanes):
    z, w = read_complex(table, 0, 1, lanes), read_complex(table, 1, 3, lanes)
    x = read_real(table, 2, 5, lanes)
    z += (2 - 1j) * z * w - x * w + filled(lanes, 3j)
    write(table, 3, 2, (x - z) / root(squared(w)) + 1j - w * 0.5)
    write_onward(table, 4, 7, larger(1 - x, 0) + larger(x, squared(z)) * filled(lanes, 2.0))


@pytest.mark.parametrize("steps", [1, 24])
def test_compiled_blocks_agree_with_numpy_and_touch_nothing_else(steps):
    plain = np.random.default_rng(0).normal(size=(6, 61))
    compiled, before = plain.copy(), plain.copy()
    every_operation(plain, lanes_for(steps))
    numba.njit(every_operation)(compiled, lanes_for(steps))
    np.testing.assert_allclose(compiled, plain, rtol=1e-13)
    assert (compiled != before).sum() == 3 * steps


@pytest.mark.parametrize("steps", [23, 25, 101, 250])
def test_a_horizon_of_any_length_gives_what_its_steps_give_alone(steps, monkeypatch):
    monkeypatch.setattr("openpoint.flow.solve._STRETCH_CELLS", 12 * 100)
    net, day = random_network(1, 12, 2, 2, rich=True), random_day(1, steps)
    whole = op.load_flow(net, day)
    for step in {0, 22, steps // 2, steps - 2, steps - 1}:
        alone = op.load_flow(net, day.select([step]))
        for name in ("loss_kw", "voltage_pu", "current_a", "p_kw", "angle_deg"):
            np.testing.assert_allclose(
                getattr(whole, name).iloc[step], getattr(alone, name).iloc[0], rtol=1e-7, atol=1e-7
            )

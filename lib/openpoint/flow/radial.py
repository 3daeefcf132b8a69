"""The backward/forward sweep: a full AC load flow for radial configurations.

Backward, the currents that the buses draw are summed toward the sources. Forward, the voltage
drops are taken outward. A block of steps is swept together, in the arithmetic of `lanes`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.feeders import Memory, blank_memory, buses_of, name_feeders, scrambled
from openpoint.flow.lanes import (
    Block,
    Lanes,
    filled,
    larger,
    read_complex,
    read_real,
    root,
    squared,
    write,
    write_onward,
)
from openpoint.flow.topology import ORDER, PARENT, VIA, orient

if TYPE_CHECKING:
    from openpoint.flow.demand import Demand
    from openpoint.flow.grid import Grid

TOLERANCE_PU = 1e-10
MAX_ITERATIONS = 1000
NO_MEMORY = blank_memory(0, 1)
_PATIENCE = 12  # a step whose change has not shrunk in this many iterations has diverged

# Where a bus's row of the work array has its conjugate power, its voltage, and the current into
# its subtree, in widths of a block.
_S, _V, _J = 0, 2, 4
# Columns of the coefficients, [bus, column]: V = GAIN * V_parent - DROP * J, and the bus's shunt.
_GAIN, _DROP, _SHUNT = range(3)
# Rows of the figures kept for each step of a block.
_CHANGE, _EARLIER_CHANGE, _LOSS, _VIOLATION = range(4)


class Solution(NamedTuple):
    """Results in per unit, with the step as the last axis. An array with no rows is not filled."""

    loss: np.ndarray  # [configuration, step]; infinite where there is no operating point
    violation: np.ndarray  # [configuration, step]: volts in pu plus amps over the rating, summed
    magnitude: np.ndarray  # [bus, step]
    current_a: np.ndarray  # [branch, step]: the larger of the two ends
    voltage: np.ndarray  # [bus, step], complex
    series: np.ndarray  # [branch, step]: complex current through the impedance, toward the to end


def blank_solution(
    grid: Grid, configurations: int, steps: int, magnitudes: bool = False, phasors: bool = False
) -> Solution:
    """Room for the results that are wanted. All but the first two are for one configuration."""
    buses, branches = len(grid.shunt), len(grid.z)
    return Solution(
        np.empty((configurations, steps)),
        np.empty((configurations, steps)),
        np.empty((buses * magnitudes, steps)),
        np.empty((branches * magnitudes, steps)),
        np.empty((buses * phasors, steps), dtype=complex),
        np.zeros((branches * phasors, steps), dtype=complex),
    )


@compiled_within
def _set_coefficients(
    grid: Grid, closed: np.ndarray, tree: np.ndarray, part: np.ndarray, coefficient: np.ndarray
) -> None:
    ends, ratio, z, half_y, links = grid.ends, grid.ratio, grid.z, grid.half_y, grid.links
    for i in range(len(part)):
        bus = np.uint64(part[i])
        shunt = grid.shunt[bus]
        for link in range(grid.first_link[bus], grid.first_link[bus + 1]):
            branch = np.uint64(links[np.uint64(link), 0])
            if half_y[branch] != 0:
                t, at_end = ratio[branch], ends[1, branch] == part[i]
                if not closed[grid.lead[branch]]:
                    shunt += grid.open_y[np.int64(at_end), branch]
                else:
                    shunt += half_y[branch] * (1.0 if at_end else 1 / (t.real**2 + t.imag**2))
        coefficient[bus, _SHUNT] = shunt
        if tree[VIA, bus] >= 0:
            branch = np.uint64(tree[VIA, bus])
            t = ratio[branch]
            squared = t.real**2 + t.imag**2
            if ends[1, branch] == part[i]:
                coefficient[bus, _GAIN] = t.conjugate() * (1 / squared)
                coefficient[bus, _DROP] = z[branch]
            else:
                coefficient[bus, _GAIN] = t
                coefficient[bus, _DROP] = z[branch] * squared


@compiled_within
def _iterate(
    grid: Grid,
    closed: np.ndarray,
    tree: np.ndarray,
    part: np.ndarray,
    coefficient: np.ndarray,
    work: np.ndarray,
    chord_current: np.ndarray,
    per_step: np.ndarray,
    lanes: Lanes,
    tolerance: float,
) -> None:
    """Sweep the buses `part`, parents first, until each step of a block settles or diverges."""
    s_at, v_at, j_at = _S * len(lanes), _V * len(lanes), _J * len(lanes)
    for chord in range(len(chord_current)):
        write(chord_current, chord, 0, filled(lanes, 0j))
    write(per_step, _EARLIER_CHANGE, 0, filled(lanes, np.inf))

    for iteration in range(MAX_ITERATIONS):
        change = filled(lanes, 0.0 if iteration else 1.0)
        for i in range(len(part)):
            bus = np.uint64(part[i])
            v = coefficient[bus, _GAIN] * read_complex(work, tree[PARENT, bus], v_at, lanes)
            if iteration:  # the first starts from no load
                v = v - coefficient[bus, _DROP] * read_complex(work, bus, j_at, lanes)
                change = larger(squared(v - read_complex(work, bus, v_at, lanes)), change)
            y = read_complex(work, bus, s_at, lanes) / squared(v) + coefficient[bus, _SHUNT]
            write(work, bus, v_at, v)
            write(work, bus, j_at, y * v)
        if len(chord_current):
            change += _correct_loops(grid, closed, work, chord_current, lanes)
        for i in range(len(part) - 1, -1, -1):
            bus = np.uint64(part[np.uint64(i)])
            j = coefficient[bus, _GAIN].conjugate() * read_complex(work, bus, j_at, lanes)
            up = tree[PARENT, bus]
            write(work, up, j_at, read_complex(work, up, j_at, lanes) + j)

        write(per_step, _CHANGE, 0, change)
        finished = True
        for k in range(per_step.shape[1]):
            moved = per_step[_CHANGE, k]
            if iteration % _PATIENCE == 0:
                shrinking = moved < per_step[_EARLIER_CHANGE, k] or moved <= tolerance**2
                per_step[_EARLIER_CHANGE, k] = max(moved, tolerance**2) if shrinking else -1
            if moved > tolerance**2 and per_step[_EARLIER_CHANGE, k] >= 0:
                finished = False
        if finished:
            break


@compiled_within
def _correct_loops(
    grid: Grid, closed: np.ndarray, work: np.ndarray, chord_current: np.ndarray, lanes: Lanes
) -> Block:
    """Move each loop's current toward closing its mismatch, and inject it at its ends.

    Returns the squared mismatches, summed. Each is kept beside its chord's current.
    """
    v_at, j_at, gap_at = _V * len(lanes), _J * len(lanes), 2 * len(lanes)
    total = filled(lanes, 0.0)
    for c, branch in enumerate(grid.chords):
        gap = filled(lanes, 0j)
        if closed[grid.lead[branch]]:
            gap = read_complex(work, grid.ends[0, branch], v_at, lanes) * (1 / grid.ratio[branch])
            gap = gap - read_complex(work, grid.ends[1, branch], v_at, lanes)
            gap = gap - grid.z[branch] * read_complex(chord_current, c, 0, lanes)
        write(chord_current, c, gap_at, gap)
        total += squared(gap)
    for c, branch in enumerate(grid.chords):
        j = read_complex(chord_current, c, 0, lanes)
        for other in range(grid.loop_span[c, 0], grid.loop_span[c, 1]):
            j += grid.loop_y[c, other] * read_complex(chord_current, other, gap_at, lanes)
        write(chord_current, c, 0, j)
        start, end = grid.ends[0, branch], grid.ends[1, branch]
        drawn = j * (1 / grid.ratio[branch].conjugate())
        write(work, start, j_at, read_complex(work, start, j_at, lanes) + drawn)
        write(work, end, j_at, read_complex(work, end, j_at, lanes) - j)
    return total


@compiled_within
def _measure(
    grid: Grid,
    closed: np.ndarray,
    tree: np.ndarray,
    part: np.ndarray,
    work: np.ndarray,
    chord_current: np.ndarray,
    per_step: np.ndarray,
    lanes: Lanes,
    first: int,
    out: Solution,
) -> None:
    """Sum one block's losses and violations, and store the details that `out` has room for.

    A branch of the tree counts at the bus that it feeds, and any other at its live end.
    """
    n = per_step.shape[1]
    v_at, j_at, spare = _V * len(lanes), _J * len(lanes), len(work) - 1
    loss, violation = filled(lanes, 0.0), filled(lanes, 0.0)
    for i in range(len(part)):
        bus = np.uint64(part[i])
        low, high = grid.v_min[bus], grid.v_max[bus]
        if low > 0 or high < np.inf or len(out.magnitude):
            magnitude = root(squared(read_complex(work, bus, v_at, lanes)))
            violation += larger(low - magnitude, 0) + larger(magnitude - high, 0)
            if len(out.magnitude):
                write_onward(out.magnitude, bus, first, magnitude)
        for k in range(n if len(out.voltage) else 0):
            out.voltage[bus, first + k] = complex(work[bus, v_at + k], work[bus, v_at + n + k])

        for link in range(grid.first_link[bus], grid.first_link[bus + 1]):
            branch, other = grid.links[np.uint64(link), 0], grid.links[np.uint64(link), 1]
            if tree[VIA, np.uint64(other)] == branch:
                continue
            at = np.uint64(branch)
            start, end, t = grid.ends[0, at], grid.ends[1, at], grid.ratio[at]
            turns = t.real**2 + t.imag**2
            y_start = y_end = grid.half_y[at]
            j = read_complex(work, bus, j_at, lanes)
            if tree[VIA, bus] == branch:
                if other == end:
                    j = j * -t.conjugate()
            elif other == (start if grid.open_y[1, at] == 0 else end):
                continue
            elif closed[grid.lead[at]]:
                for c, chord in enumerate(grid.chords):
                    if chord == branch:
                        j = read_complex(chord_current, c, 0, lanes)
            else:
                j, y_start, y_end = (
                    filled(lanes, 0j),
                    grid.open_y[0, at] * turns,
                    grid.open_y[1, at],
                )
                start = end = part[i]
            amps = squared(j)
            loss += grid.z[at].real * amps
            if y_start != 0 or y_end != 0 or turns != 1 or grid.winding_ratio[at] != 1:
                v = read_complex(work, start, v_at, lanes) * (t.conjugate() * (1 / turns))
                w = read_complex(work, end, v_at, lanes)
                loss += y_start.real * squared(v) + y_end.real * squared(w)
                referred = grid.winding_ratio[at] ** 2 / turns
                amps = larger(squared(j + y_start * v) * referred, squared(j - y_end * w))
            if grid.max_a[at] < np.inf or len(out.current_a):
                amps = root(amps) * grid.base_a[at]
                violation += larger(amps * (1 / grid.max_a[at]) - 1, 0)
                if len(out.current_a):
                    write_onward(out.current_a, at, first, amps)
            if len(out.series):
                write(work, spare, 0, j)
                for k in range(n):
                    out.series[at, first + k] = complex(work[spare, k], work[spare, n + k])
    write(per_step, _LOSS, 0, loss)
    write(per_step, _VIOLATION, 0, violation)


@compiled_within
def _load(demand: Demand, work: np.ndarray, lanes: Lanes, first: int) -> None:
    for bus in range(len(work)):
        write(work, bus, _S, filled(lanes, 0j))
    for e in range(len(demand.bus)):
        drawn = demand.power[e].conjugate() * read_real(demand.factor, demand.row[e], first, lanes)
        write(work, demand.bus[e], _S, read_complex(work, demand.bus[e], _S, lanes) + drawn)


@compiled
def sweep(
    grid: Grid,
    demand: Demand,
    closed: np.ndarray,
    lanes: Lanes,
    tolerance: float,
    out: Solution,
    memory: Memory,
) -> None:
    """Solve every step for each radial configuration in `closed`, [configuration, branch].

    With a `memory`, feeders met before are not solved again, and so give `out` no details.
    """
    buses, steps, n = len(grid.shunt), demand.factor.shape[1], len(lanes)
    places = np.empty((7, buses), dtype=np.int64)
    tree, members = places[:3], places[3:]
    keys = np.empty(buses + 1, dtype=np.uint64)
    coefficient = np.empty((buses, 3), dtype=np.complex128)
    room = np.empty((buses + 2) * 6 * n + 8)
    skip = -np.int64(room.ctypes.data // 8) % 8  # so that no vector straddles two cache lines
    work = room[skip : skip + len(room) - 8].reshape(buses + 2, 6 * n)
    chord_current = np.empty((len(grid.chords), 4 * n))
    per_step = np.empty((4, n))
    write(work, buses, _V * n, filled(lanes, 1 + 0j))  # the root, which feeds the sources
    write(work, buses, _J * n, filled(lanes, 0j))
    for i, bus in enumerate(grid.sources):
        coefficient[bus, _GAIN], coefficient[bus, _DROP] = grid.source_v[i], 0
        write(work, bus, _V * n, filled(lanes, grid.source_v[i]))
        write(work, bus, _J * n, filled(lanes, 0j))
    slots = np.uint64(0 if len(grid.chords) else len(memory.keys))  # a loop may join two feeders
    loaded, slot, key = -1, np.uint64(0), np.uint64(0)
    for configuration in range(len(closed)):
        state, loss, violation = (
            closed[configuration],
            out.loss[configuration],
            out.violation[configuration],
        )
        if orient(grid, state, tree) < buses:
            for step in range(steps):
                loss[step] = violation[step] = np.inf
            continue
        feeders = name_feeders(tree, len(grid.sources), members, keys) if slots else 1
        for block in range(0, steps, n):
            first = min(block, steps - n)  # the last block overlaps, so that all are full
            for k in range(n):
                loss[first + k] = violation[first + k] = 0
            for f in range(feeders):
                part = tree[ORDER]
                if slots:
                    key = keys[f] + scrambled(len(state) + first)  # a number that no branch has
                    slot = key % slots
                    if memory.keys[slot] == key:
                        for k in range(n):
                            loss[first + k] += memory.scores[slot, 0, k]
                            violation[first + k] += memory.scores[slot, 1, k]
                        continue
                    part = buses_of(members, f)
                if first != loaded:
                    _load(demand, work, lanes, first)
                    loaded = first
                if slots or not block:
                    _set_coefficients(grid, state, tree, part, coefficient)
                _iterate(
                    grid,
                    state,
                    tree,
                    part,
                    coefficient,
                    work,
                    chord_current,
                    per_step,
                    lanes,
                    tolerance,
                )
                _measure(grid, state, tree, part, work, chord_current, per_step, lanes, first, out)
                for k in range(n):
                    if not (per_step[_CHANGE, k] <= tolerance**2 and per_step[_LOSS, k] < np.inf):
                        per_step[_LOSS, k] = per_step[_VIOLATION, k] = np.inf
                    loss[first + k] += per_step[_LOSS, k]
                    violation[first + k] += per_step[_VIOLATION, k]
                    if slots:
                        memory.keys[slot] = key
                        memory.scores[slot, 0, k] = per_step[_LOSS, k]
                        memory.scores[slot, 1, k] = per_step[_VIOLATION, k]
            for k in range(n):
                if violation[first + k] <= 1e-9:
                    violation[first + k] = 0

"""The backward/forward sweep: a full AC load flow for radial configurations.

Backward, the currents that the buses draw are summed toward the sources. Forward, the voltage
drops are taken outward. A block of steps is swept together, with the step as the innermost axis
and real and imaginary parts apart, so that the compiler turns each line into vector instructions.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from openpoint.flow.compiled import compiled, compiled_within
from openpoint.flow.feeders import Memory, blank_memory, name_feeders, scrambled
from openpoint.flow.topology import ORDER, PARENT, VIA, orient

if TYPE_CHECKING:
    from openpoint.flow.demand import Demand
    from openpoint.flow.grid import Grid

TOLERANCE_PU = 1e-10
MAX_ITERATIONS = 1000
NO_MEMORY = blank_memory(0, 1)
_PATIENCE = 12  # a step whose change has not shrunk in this many iterations has diverged
_BLOCK = 24
Lanes = tuple[bool, ...]

# Planes in a bus's row of the work array: power, voltage, and current into the bus's subtree.
_P, _Q, _V_RE, _V_IM, _J_RE, _J_IM = range(6)
# Columns of the coefficients, [bus, column]: V = GAIN * V_parent - DROP * J, and the bus's shunt.
_GAIN, _DROP, _SHUNT = range(3)
# Rows of the figures kept for each step of a block.
_CHANGE, _EARLIER_CHANGE, _LOSS, _VIOLATION, _AMPS = range(5)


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


def lanes_for(steps: int) -> Lanes:
    """A tuple as long as a block may be. Its length is known when compiling: that frees a single
    step from the overhead of vector loops, and proves that a block's planes do not overlap."""
    return (False,) * (_BLOCK if steps >= _BLOCK else 1)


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
    above: np.ndarray,
    chord_current: np.ndarray,
    per_step: np.ndarray,
    lanes: Lanes,
    tolerance: float,
) -> None:
    """Sweep the buses `part`, parents first, until each step of a block settles or diverges.

    `above` is `work` again, for parents' rows. Under two names, the compiler checks once that two
    rows do not overlap, and not for every pair of planes.
    """
    chords, n = grid.chords, len(lanes)
    for i in range(len(part)):
        bus = np.uint64(part[i])
        for k in range(n):
            work[bus, _V_RE * n + k] = work[bus, _V_IM * n + k] = 0
            work[bus, _J_RE * n + k] = work[bus, _J_IM * n + k] = 0
    for k in range(n):
        per_step[_EARLIER_CHANGE, k] = np.inf
        for c in range(len(chords)):
            chord_current[c, k] = 0

    for iteration in range(MAX_ITERATIONS):
        for k in range(n):
            per_step[_CHANGE, k] = 0
        for i in range(len(part)):
            bus = np.uint64(part[i])
            up = np.uint64(tree[PARENT, bus])
            g, z, y = coefficient[bus, _GAIN], coefficient[bus, _DROP], coefficient[bus, _SHUNT]
            for k in range(n):
                a, b = above[up, _V_RE * n + k], above[up, _V_IM * n + k]
                c, d = work[bus, _J_RE * n + k], work[bus, _J_IM * n + k]
                e = g.real * a - g.imag * b - z.real * c + z.imag * d
                f = g.real * b + g.imag * a - z.real * d - z.imag * c
                change = (e - work[bus, _V_RE * n + k]) ** 2 + (f - work[bus, _V_IM * n + k]) ** 2
                per_step[_CHANGE, k] += change
                work[bus, _V_RE * n + k], work[bus, _V_IM * n + k] = e, f
                inverse = 1 / (e * e + f * f)
                p = work[bus, _P * n + k] * inverse + y.real
                q = work[bus, _Q * n + k] * inverse - y.imag
                work[bus, _J_RE * n + k], work[bus, _J_IM * n + k] = p * e + q * f, p * f - q * e
        if len(chords):
            _correct_loops(grid, closed, work, chord_current, per_step)
        for i in range(len(part) - 1, -1, -1):
            bus = np.uint64(part[np.uint64(i)])
            up = np.uint64(tree[PARENT, bus])
            g = coefficient[bus, _GAIN]
            for k in range(n):
                c, d = work[bus, _J_RE * n + k], work[bus, _J_IM * n + k]
                above[up, _J_RE * n + k] += g.real * c + g.imag * d
                above[up, _J_IM * n + k] += g.real * d - g.imag * c

        finished = True
        for k in range(n):
            change = per_step[_CHANGE, k]
            if iteration % _PATIENCE == 0:
                shrinking = change < per_step[_EARLIER_CHANGE, k] or change <= tolerance**2
                per_step[_EARLIER_CHANGE, k] = max(change, tolerance**2) if shrinking else -1
            if change > tolerance**2 and per_step[_EARLIER_CHANGE, k] >= 0:
                finished = False
        if finished:
            break


@compiled_within
def _correct_loops(
    grid: Grid,
    closed: np.ndarray,
    work: np.ndarray,
    chord_current: np.ndarray,
    per_step: np.ndarray,
) -> None:
    """Move each loop's current toward closing its mismatch, and inject it at its ends."""
    chords, n = grid.chords, per_step.shape[1]
    mismatch = np.empty(len(chords), dtype=np.complex128)
    for k in range(n):
        for c, branch in enumerate(chords):
            start, end, t = grid.ends[0, branch], grid.ends[1, branch], grid.ratio[branch]
            gain = t.conjugate() * (1 / (t.real**2 + t.imag**2))
            gap = complex(work[start, _V_RE * n + k], work[start, _V_IM * n + k]) * gain
            gap -= complex(work[end, _V_RE * n + k], work[end, _V_IM * n + k])
            gap -= grid.z[branch] * chord_current[c, k]
            if not closed[grid.lead[branch]]:
                gap = 0j
            mismatch[c] = gap
            per_step[_CHANGE, k] += gap.real**2 + gap.imag**2
        for c, branch in enumerate(chords):
            for other in range(grid.loop_span[c, 0], grid.loop_span[c, 1]):
                chord_current[c, k] += grid.loop_y[c, other] * mismatch[other]
            start, end, t = grid.ends[0, branch], grid.ends[1, branch], grid.ratio[branch]
            drawn = chord_current[c, k] * t * (1 / (t.real**2 + t.imag**2))
            work[start, _J_RE * n + k] += drawn.real
            work[start, _J_IM * n + k] += drawn.imag
            work[end, _J_RE * n + k] -= chord_current[c, k].real
            work[end, _J_IM * n + k] -= chord_current[c, k].imag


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
    n, at = len(lanes), np.uint64(first)
    spare = len(grid.shunt) + 1  # the row that holds a chord's current
    magnitude, current_a, voltage, series = out.magnitude, out.current_a, out.voltage, out.series
    for k in range(n):
        per_step[_LOSS, k] = per_step[_VIOLATION, k] = 0
    for bus in part:
        low, high = grid.v_min[bus], grid.v_max[bus]
        if low > 0 or high < np.inf:
            for k in range(n):
                v = np.sqrt(work[bus, _V_RE * n + k] ** 2 + work[bus, _V_IM * n + k] ** 2)
                per_step[_VIOLATION, k] += max(low - v, 0.0) + max(v - high, 0.0)
        if len(magnitude):
            for k in range(n):
                v = np.sqrt(work[bus, _V_RE * n + k] ** 2 + work[bus, _V_IM * n + k] ** 2)
                magnitude[bus, at + np.uint64(k)] = v
        if len(voltage):
            for k in range(n):
                voltage[bus, first + k] = complex(
                    work[bus, _V_RE * n + k], work[bus, _V_IM * n + k]
                )

        for link in range(grid.first_link[bus], grid.first_link[bus + 1]):
            branch = grid.links[link, 0]
            start, end, t = grid.ends[0, branch], grid.ends[1, branch], grid.ratio[branch]
            if tree[VIA, bus] != branch and (
                tree[VIA, grid.links[link, 1]] == branch
                or bus != (start if grid.open_y[1, branch] == 0 else end)
            ):
                continue
            squared = t.real**2 + t.imag**2
            y_start = y_end = grid.half_y[branch]
            scale, row = 1 + 0j, spare
            if tree[VIA, end] == branch:
                row = end
            elif tree[VIA, start] == branch:
                scale, row = -t.conjugate(), start
            elif not closed[grid.lead[branch]]:
                scale, y_start, y_end = 0j, grid.open_y[0, branch] * squared, grid.open_y[1, branch]
                row = start = end = bus
            else:
                for c, chord in enumerate(grid.chords):
                    if chord == branch:
                        for k in range(n):
                            work[spare, _J_RE * n + k] = chord_current[c, k].real
                            work[spare, _J_IM * n + k] = chord_current[c, k].imag
            j, r, base = np.uint64(row), grid.z[branch].real, grid.base_a[branch]
            weight = scale.real**2 + scale.imag**2
            referred = grid.winding_ratio[branch] ** 2 / squared
            if y_start == 0 and y_end == 0 and squared == 1 and referred == 1:
                for k in range(n):
                    amps = weight * (work[j, _J_RE * n + k] ** 2 + work[j, _J_IM * n + k] ** 2)
                    per_step[_LOSS, k] += r * amps
                    per_step[_AMPS, k] = amps
            else:
                gain = t.conjugate() * (1 / squared)
                for k in range(n):
                    i = scale * complex(work[j, _J_RE * n + k], work[j, _J_IM * n + k])
                    v = gain * complex(work[start, _V_RE * n + k], work[start, _V_IM * n + k])
                    w = complex(work[end, _V_RE * n + k], work[end, _V_IM * n + k])
                    into, onward = i + y_start * v, i - y_end * w
                    per_step[_LOSS, k] += (
                        r * (i.real**2 + i.imag**2)
                        + y_start.real * (v.real**2 + v.imag**2)
                        + y_end.real * (w.real**2 + w.imag**2)
                    )
                    per_step[_AMPS, k] = max(
                        (into.real**2 + into.imag**2) * referred, onward.real**2 + onward.imag**2
                    )
            if grid.max_a[branch] < np.inf:
                per_rating = base / grid.max_a[branch]
                for k in range(n):
                    per_step[_VIOLATION, k] += max(
                        np.sqrt(per_step[_AMPS, k]) * per_rating - 1, 0.0
                    )
            if len(current_a):
                for k in range(n):
                    current_a[branch, at + np.uint64(k)] = np.sqrt(per_step[_AMPS, k]) * base
            if len(series):
                for k in range(n):
                    series[branch, first + k] = scale * complex(
                        work[j, _J_RE * n + k], work[j, _J_IM * n + k]
                    )


@compiled_within
def _load(demand: Demand, work: np.ndarray, lanes: Lanes, first: int) -> None:
    n, at, factor = len(lanes), np.uint64(first), demand.factor
    for bus in range(len(work)):
        for k in range(n):
            work[bus, _P * n + k] = work[bus, _Q * n + k] = 0
    for e in range(len(demand.bus)):
        fed, row, s = np.uint64(demand.bus[e]), np.uint64(demand.row[e]), demand.power[e]
        for k in range(n):
            work[fed, _P * n + k] += s.real * factor[row, at + np.uint64(k)]
            work[fed, _Q * n + k] += s.imag * factor[row, at + np.uint64(k)]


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
    places = np.empty((5, buses), dtype=np.int64)
    tree, feeder, gathered = places[:3], places[3], places[4]
    keys = np.empty(buses + 1, dtype=np.uint64)
    coefficient = np.empty((buses, 3), dtype=np.complex128)
    work = np.empty((buses + 2, 6 * n))
    chord_current = np.empty((len(grid.chords), n), dtype=np.complex128)
    per_step = np.empty((5, n))
    for k in range(n):  # the root stands at 1 pu, and feeds the sources
        work[buses, _V_RE * n + k], work[buses, _V_IM * n + k] = 1, 0
        work[buses, _J_RE * n + k] = work[buses, _J_IM * n + k] = 0
    for i, bus in enumerate(grid.sources):
        v = grid.source_v[i]
        coefficient[bus, _GAIN], coefficient[bus, _DROP] = v, 0
        for k in range(n):
            work[bus, _V_RE * n + k], work[bus, _V_IM * n + k] = v.real, v.imag
            work[bus, _J_RE * n + k] = work[bus, _J_IM * n + k] = 0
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
        feeders = name_feeders(tree, len(grid.sources), feeder, keys) if slots else 1
        for block in range(0, steps, n):
            first = min(block, steps - n)  # the last block overlaps, so that all are full
            for k in range(n):
                loss[first + k] = violation[first + k] = 0
            for f in range(feeders):
                part = tree[ORDER]
                if slots:
                    key = keys[f] + scrambled(-2 - first)
                    slot = key % slots
                    if memory.keys[slot] == key:
                        for k in range(n):
                            loss[first + k] += memory.scores[slot, 0, k]
                            violation[first + k] += memory.scores[slot, 1, k]
                        continue
                    count = 0
                    for bus in part:
                        gathered[np.uint64(count)] = bus
                        count += feeder[np.uint64(bus)] == f
                    part = gathered[:count]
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

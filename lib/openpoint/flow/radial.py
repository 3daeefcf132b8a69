"""The backward/forward sweep: a full AC load flow for radial configurations.

Backward, the currents that the buses draw are summed toward the sources. Forward, the voltage
drops are taken outward (Shirmohammadi et al., 1988). On a plain line, and all in per unit,

    J[bus] = conj(S[bus] / V[bus]) + the sum of J over the buses that it feeds
    V[bus] = V[parent] - z * J[bus]

A block of steps is swept together, in the arithmetic of `lanes`. The arrays are:

    tree         [ORDER, PARENT or VIA, bus]  parents first; a bus's parent; its feeding branch
    coefficient  [bus, 4], complex            the two lines above, with ratios and shunts
    work         [bus, 6 x lanes]             S, V and J of each step in the block
    per_step     [4, lanes]                   the last change of V, an earlier one, loss, violation

Only the loads' currents, conj(S / V), are iterated on. The rest of the circuit is linear, and is
solved outright: a subtree draws Y V + J, where Y is the admittance of all its shunts and J the
current of its loads (its Norton equivalent), and parallel circuits are one impedance.

A loop that cannot be opened is cut at a chord, whose current is corrected in each iteration.
That correction leaves out ratios and shunts, so where there is a
chord, a failure here proves nothing. Call `flow.solve`, which knows that, and not `sweep` itself.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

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
from openpoint.flow.topology import ORDER, PARENT, VIA, is_radial, orient

if TYPE_CHECKING:
    from openpoint.flow.demand import Demand
    from openpoint.flow.grid import Grid

TOLERANCE_PU = 1e-10
MAX_ITERATIONS = 1000
NO_MEMORY = blank_memory(0, 1)
PATIENCE = 12  # a step whose change has not shrunk in this many iterations has diverged

# Where a bus's row of the work array has its conjugate power, its voltage, and its subtree's J, in
# widths of a block.
_S, _V, _J = 0, 2, 4
# Columns of the coefficients, [bus, column]: V = GAIN * V_parent - DROP * J, the parent's J takes
# BACK * J, and SHUNT is the subtree's Y.
_GAIN, _DROP, _BACK, _SHUNT = range(4)
# Rows of the figures kept for each step of a block.
_CHANGE, _EARLIER_CHANGE, _LOSS, _VIOLATION = range(4)


class Solution(NamedTuple):
    """Results in per unit, with the step as the last axis. An array with no rows is not filled.

    In the last four, the steps of each configuration follow those of the one before.
    """

    loss: np.ndarray  # [configuration, step]; infinite where there is no operating point
    violation: np.ndarray  # [configuration, step]: volts in pu plus amps over the rating, summed
    magnitude: np.ndarray  # [bus, step]
    current_a: np.ndarray  # [branch, step]: the larger of the two ends
    voltage: np.ndarray  # [bus, step], complex
    series: np.ndarray  # [branch, step]: complex current through the impedance, toward the to end


def blank_solution(
    grid: Grid, configurations: int, steps: int, magnitudes: bool = False, phasors: bool = False
) -> Solution:
    """Room for the results that are wanted."""
    buses, branches, columns = len(grid.shunt), len(grid.z), configurations * steps
    return Solution(
        np.empty((configurations, steps)),
        np.empty((configurations, steps)),
        np.empty((buses * magnitudes, columns)),
        np.empty((branches * magnitudes, columns)),
        np.empty((buses * phasors, columns), dtype=complex),
        np.zeros((branches * phasors, columns), dtype=complex),
    )


@compiled_within
def _set_coefficients(
    grid: Grid, closed: np.ndarray, tree: np.ndarray, part: np.ndarray, coefficient: np.ndarray
) -> None:
    ends, ratio, half_y, links = grid.ends, grid.ratio, grid.half_y, grid.links
    has_shunts = False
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
        has_shunts |= shunt != 0
        if tree[VIA, bus] >= 0:
            branch = np.uint64(tree[VIA, bus])
            t, z = ratio[branch], grid.z[branch] * grid.share[branch]
            squared = t.real**2 + t.imag**2
            if ends[1, branch] == part[i]:
                coefficient[bus, _GAIN] = t.conjugate() * (1 / squared)
                coefficient[bus, _DROP] = z
            else:
                coefficient[bus, _GAIN] = t
                coefficient[bus, _DROP] = z * squared
            coefficient[bus, _BACK] = coefficient[bus, _GAIN].conjugate()
    if has_shunts:
        _fold_shunts(tree, part, coefficient)


@compiled_within
def _fold_shunts(tree: np.ndarray, part: np.ndarray, coefficient: np.ndarray) -> None:
    """From the leaves up, solve V = GAIN * V_parent - DROP * (Y V + J) for V, and pass Y on."""
    for i in range(len(part) - 1, -1, -1):
        bus = np.uint64(part[i])
        if tree[VIA, bus] < 0:
            continue
        gain, y = coefficient[bus, _GAIN], coefficient[bus, _SHUNT]
        divisor = 1 + coefficient[bus, _DROP] * y
        divider = divisor.conjugate() * (1 / (divisor.real**2 + divisor.imag**2))
        coefficient[bus, _GAIN] *= divider
        coefficient[bus, _DROP] *= divider
        coefficient[bus, _BACK] *= divider
        coefficient[tree[PARENT, bus], _SHUNT] += coefficient[bus, _BACK] * y * gain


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
            y = read_complex(work, bus, s_at, lanes) / squared(v)
            write(work, bus, v_at, v)
            write(work, bus, j_at, y * v)
        for i in range(len(part) - 1, -1, -1):
            bus = np.uint64(part[np.uint64(i)])
            j = coefficient[bus, _BACK] * read_complex(work, bus, j_at, lanes)
            up = tree[PARENT, bus]
            write(work, up, j_at, read_complex(work, up, j_at, lanes) + j)
        if len(chord_current):
            change += _close_loops(grid, closed, tree, coefficient, work, chord_current, lanes)

        write(per_step, _CHANGE, 0, change)
        if _has_finished(per_step, iteration, tolerance):
            break


@compiled_within
def _has_finished(per_step: np.ndarray, iteration: int, tolerance: float) -> bool:
    """Whether each step has settled or diverged. The changes are squares."""
    finished = True
    for k in range(per_step.shape[1]):
        moved = per_step[_CHANGE, k]
        if iteration % PATIENCE == 0:
            shrinking = moved < per_step[_EARLIER_CHANGE, k] or moved <= tolerance**2
            per_step[_EARLIER_CHANGE, k] = max(moved, tolerance**2) if shrinking else -1
        if moved > tolerance**2 and per_step[_EARLIER_CHANGE, k] >= 0:
            finished = False
    return finished


@compiled_within
def _voltage_at(
    tree: np.ndarray, coefficient: np.ndarray, work: np.ndarray, bus: int, lanes: Lanes
) -> Block:
    """The voltage that the next forward sweep would give one bus, from its path to the source."""
    voltage, gain = filled(lanes, 0j), 1 + 0j
    while bus < tree.shape[1]:
        j = read_complex(work, bus, _J * len(lanes), lanes)
        voltage = voltage - gain * coefficient[bus, _DROP] * j
        gain *= coefficient[bus, _GAIN]
        bus = tree[PARENT, bus]
    return voltage + gain


@compiled_within
def _pass_through_chord(
    grid: Grid,
    tree: np.ndarray,
    coefficient: np.ndarray,
    work: np.ndarray,
    chord: int,
    current: Block,
    lanes: Lanes,
) -> None:
    """Add a current in a chord to J, on the paths from both of its ends to their sources."""
    j_at = _J * len(lanes)
    for side in range(2):
        bus = grid.ends[side, chord]
        drawn = current * (-1 + 0j if side else 1 / grid.ratio[chord].conjugate())
        while bus < tree.shape[1]:
            write(work, bus, j_at, read_complex(work, bus, j_at, lanes) + drawn)
            drawn = drawn * coefficient[bus, _BACK]
            bus = tree[PARENT, bus]


@compiled_within
def _close_loops(
    grid: Grid,
    closed: np.ndarray,
    tree: np.ndarray,
    coefficient: np.ndarray,
    work: np.ndarray,
    chord_current: np.ndarray,
    lanes: Lanes,
) -> Block:
    """Add the chords' currents to J, corrected for the voltage mismatch round each loop.

    This comes before the loads see new voltages. Otherwise they would see those of the tree alone,
    which may collapse under a load that the loop carries with ease.
    Returns the squared mismatches, summed. Each is kept beside its chord's current.
    """
    mismatch_at = 2 * len(lanes)
    for c, chord in enumerate(grid.chords):
        current = read_complex(chord_current, c, 0, lanes)
        _pass_through_chord(grid, tree, coefficient, work, chord, current, lanes)

    total = filled(lanes, 0.0)
    for c, chord in enumerate(grid.chords):
        mismatch = filled(lanes, 0j)
        if closed[grid.lead[chord]]:
            at_start = _voltage_at(tree, coefficient, work, grid.ends[0, chord], lanes)
            at_end = _voltage_at(tree, coefficient, work, grid.ends[1, chord], lanes)
            drop = grid.z[chord] * grid.share[chord] * read_complex(chord_current, c, 0, lanes)
            mismatch = at_start * (1 / grid.ratio[chord]) - at_end - drop
        write(chord_current, c, mismatch_at, mismatch)
        total += squared(mismatch)

    for c, chord in enumerate(grid.chords):
        more = filled(lanes, 0j)
        for other in range(grid.loop_span[c, 0], grid.loop_span[c, 1]):
            more += grid.loop_y[c, other] * read_complex(chord_current, other, mismatch_at, lanes)
        write(chord_current, c, 0, read_complex(chord_current, c, 0, lanes) + more)
        _pass_through_chord(grid, tree, coefficient, work, chord, more, lanes)
    return total


@compiled_within
def _measure_buses(
    grid: Grid, part: np.ndarray, work: np.ndarray, lanes: Lanes, first: int, out: Solution
) -> Block:
    """One block's violations of the voltage limits. Stores what `out` has room for."""
    n, v_at, violation = len(lanes), _V * len(lanes), filled(lanes, 0.0)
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
    return violation


@compiled_within
def _tree_current(
    grid: Grid, coefficient: np.ndarray, work: np.ndarray, bus: Any, branch: Any, lanes: Lanes
) -> Block:
    """The series current, toward the to end, of the branch that feeds a bus."""
    j = read_complex(work, bus, _J * len(lanes), lanes)
    if coefficient[bus, _SHUNT] != 0:
        j = j + coefficient[bus, _SHUNT] * read_complex(work, bus, _V * len(lanes), lanes)
    if np.int64(bus) != grid.ends[1, branch]:
        j = j * -grid.ratio[branch].conjugate()
    return j


@compiled_within
def _current_of_chord(grid: Grid, chord_current: np.ndarray, chord: int, lanes: Lanes) -> Block:
    j = filled(lanes, 0j)
    for c in range(len(grid.chords)):
        if grid.chords[c] == chord:
            j = read_complex(chord_current, c, 0, lanes)
    return j


@compiled_within
def _store_series(j: Block, work: np.ndarray, series: np.ndarray, first: int, lanes: Lanes) -> None:
    """A block reaches a complex array by way of the spare row of `work`."""
    n, spare = len(lanes), len(work) - 1
    write(work, spare, 0, j)
    for k in range(n):
        series[first + k] = complex(work[spare, k], work[spare, n + k])


@compiled_within
def _measure_branch(
    grid: Grid,
    work: np.ndarray,
    branch: Any,
    j: Block,
    ends: tuple[int, int],
    shunts: tuple[complex, complex],
    lanes: Lanes,
    first: int,
    out: Solution,
) -> tuple[Block, Block]:
    """The loss and the overload of a branch with the series current `j`, and `shunts` at `ends`."""
    t, v_at = grid.ratio[branch], _V * len(lanes)
    turns, (y_start, y_end) = t.real**2 + t.imag**2, shunts
    if grid.share[branch] != 1:
        j = j * grid.share[branch]
    amps = squared(j)
    loss, overload = grid.z[branch].real * amps, filled(lanes, 0.0)
    if y_start != 0 or y_end != 0 or turns != 1 or grid.winding_ratio[branch] != 1:
        v = read_complex(work, ends[0], v_at, lanes) * (t.conjugate() * (1 / turns))
        w = read_complex(work, ends[1], v_at, lanes)
        loss += y_start.real * squared(v) + y_end.real * squared(w)
        referred = grid.winding_ratio[branch] ** 2 / turns
        amps = larger(squared(j + y_start * v) * referred, squared(j - y_end * w))
    if grid.max_a[branch] < np.inf or len(out.current_a):
        amps = root(amps) * grid.base_a[branch]
        overload = larger(amps * (1 / grid.max_a[branch]) - 1, 0)
        if len(out.current_a):
            write_onward(out.current_a, branch, first, amps)
    if len(out.series):
        _store_series(j, work, out.series[branch], first, lanes)
    return loss, overload


@compiled_within
def _measure(
    grid: Grid,
    closed: np.ndarray,
    tree: np.ndarray,
    part: np.ndarray,
    coefficient: np.ndarray,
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
    loss, violation = filled(lanes, 0.0), _measure_buses(grid, part, work, lanes, first, out)
    for i in range(len(part)):
        bus = np.uint64(part[i])
        for link in range(grid.first_link[bus], grid.first_link[bus + 1]):
            at, other = np.uint64(grid.links[np.uint64(link), 0]), grid.links[np.uint64(link), 1]
            carrier = grid.carrier[at]
            if tree[VIA, np.uint64(other)] == carrier:
                continue
            ends, shunts = (grid.ends[0, at], grid.ends[1, at]), (grid.half_y[at], grid.half_y[at])
            if tree[VIA, bus] == carrier:
                j = _tree_current(grid, coefficient, work, bus, np.uint64(carrier), lanes)
            elif other == (ends[0] if grid.open_y[1, at] == 0 else ends[1]):
                continue
            elif closed[grid.lead[at]]:
                j = _current_of_chord(grid, chord_current, carrier, lanes)
            else:  # open, and so only a shunt at its live end
                turns = grid.ratio[at].real ** 2 + grid.ratio[at].imag ** 2
                j, ends = filled(lanes, 0j), (part[i], part[i])
                shunts = (grid.open_y[0, at] * turns, grid.open_y[1, at])
            lost, overload = _measure_branch(grid, work, at, j, ends, shunts, lanes, first, out)
            loss += lost
            violation += overload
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
def _work_array(grid: Grid, coefficient: np.ndarray, lanes: Lanes) -> np.ndarray:
    """A row for each bus, for the root that feeds the sources, and a spare one."""
    buses, n = len(grid.shunt), len(lanes)
    room = np.empty((buses + 2) * 6 * n + 8)
    skip = -np.int64(room.ctypes.data // 8) % 8  # so that no vector straddles two cache lines
    work = room[skip : skip + len(room) - 8].reshape(buses + 2, 6 * n)
    write(work, buses, _V * n, filled(lanes, 1 + 0j))
    write(work, buses, _J * n, filled(lanes, 0j))
    for i, bus in enumerate(grid.sources):
        coefficient[bus, _GAIN] = grid.source_v[i]
        coefficient[bus, _DROP] = coefficient[bus, _BACK] = coefficient[bus, _SHUNT] = 0
        write(work, bus, _V * n, filled(lanes, grid.source_v[i]))
        write(work, bus, _J * n, filled(lanes, 0j))
    return work


@compiled_within
def _fill(out: Solution, configuration: int, first: int, stop: int, value: float) -> None:
    for step in range(first, stop):
        out.loss[configuration, step] = out.violation[configuration, step] = value


@compiled_within
def _add(out: Solution, configuration: int, first: int, scores: np.ndarray, row: int) -> None:
    """Add a feeder's loss, in this `row` of `scores`, and its violation, in the next."""
    for k in range(scores.shape[1]):
        out.loss[configuration, first + k] += scores[row, k]
        out.violation[configuration, first + k] += scores[row + 1, k]


@compiled_within
def _mark_diverged(per_step: np.ndarray, tolerance: float) -> None:
    for k in range(per_step.shape[1]):
        if not (per_step[_CHANGE, k] <= tolerance**2 and per_step[_LOSS, k] < np.inf):
            per_step[_LOSS, k] = per_step[_VIOLATION, k] = np.inf


@compiled_within
def _remember(memory: Memory, slot: np.uint64, key: np.uint64, per_step: np.ndarray) -> None:
    memory.keys[slot] = key
    for k in range(per_step.shape[1]):
        memory.scores[slot, 0, k] = per_step[_LOSS, k]
        memory.scores[slot, 1, k] = per_step[_VIOLATION, k]


@compiled_within
def _forgive_rounding(violation: np.ndarray, configuration: int) -> None:
    for step in range(violation.shape[1]):
        if violation[configuration, step] <= 1e-9:
            violation[configuration, step] = 0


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
    """Solve every step for each configuration in `closed`, [configuration, branch].

    One that cuts a bus off, or that closes a loop which could be opened, gets an infinite loss.
    With a `memory`, feeders met before are not solved again, and so give `out` no details.
    """
    buses, steps, n = len(grid.shunt), demand.factor.shape[1], len(lanes)
    places = np.empty((7, buses), dtype=np.int64)
    tree, members = places[:3], places[3:]
    keys = np.empty(buses + 1, dtype=np.uint64)
    coefficient = np.empty((buses, 4), dtype=np.complex128)
    work = _work_array(grid, coefficient, lanes)
    chord_current = np.empty((len(grid.chords), 4 * n))
    per_step = np.empty((4, n))
    slots = np.uint64(0 if len(grid.chords) else len(memory.keys))  # a loop may join two feeders
    loaded, slot, key = -1, np.uint64(0), np.uint64(0)
    for configuration in range(len(closed)):
        state = closed[configuration]
        if orient(grid, state, tree) < buses or not is_radial(grid, state):
            _fill(out, configuration, 0, steps, np.inf)
            continue
        feeders = name_feeders(tree, len(grid.sources), members, keys) if slots else 1
        for block in range(0, steps, n):
            first = min(block, steps - n)  # the last block overlaps, so that all are full
            _fill(out, configuration, first, first + n, 0.0)
            for feeder in range(feeders):
                part = tree[ORDER]
                if slots:
                    key = keys[feeder] + scrambled(len(state) + first)  # no branch has this number
                    slot = key % slots
                    if memory.keys[slot] == key:
                        _add(out, configuration, first, memory.scores[slot], 0)
                        continue
                    part = buses_of(members, feeder)
                if first != loaded:
                    _load(demand, work, lanes, first)
                    loaded = first
                if slots or not block:
                    _set_coefficients(grid, state, tree, part, coefficient)
                arrays = (grid, state, tree, part, coefficient, work, chord_current, per_step)
                _iterate(*arrays, lanes, tolerance)
                _measure(*arrays, lanes, configuration * steps + first, out)
                _mark_diverged(per_step, tolerance)
                _add(out, configuration, first, per_step, _LOSS)
                if slots:
                    _remember(memory, slot, key, per_step)
        _forgive_rounding(out.violation, configuration)

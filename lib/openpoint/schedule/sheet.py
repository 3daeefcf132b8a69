"""The switching sheet: a plan as single moves, in an order that keeps the limits if one does."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from openpoint.flow.demand import Demand, demand_of
from openpoint.flow.grid import grid_of, joined_grid_of
from openpoint.flow.solve import solve
from openpoint.flow.topology import (
    exchanges_between,
    live_buses,
    loop_branches,
    spanning_tree,
    tree_of,
)
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles

_MOST_ORDERS_TRIED = 400  # partial orders, for one change of configuration


class Move(NamedTuple):
    """Branch positions: first close the one, and then open the other."""

    close: int | None
    open: int | None


def _after(state: np.ndarray, move: Move) -> np.ndarray:
    state = state.copy()
    for branch, closed in zip(move, (True, False), strict=True):
        if branch is not None:
            state[branch] = closed
    return state


def _by_circuit(net: Network, move: Move) -> list[Move]:
    """A move with a row for each circuit. The others of a double one open first and close last."""
    closing, opening = (
        [] if lead is None else [b for b in np.flatnonzero(net.lead == lead).tolist() if b != lead]
        for lead in move
    )
    return [*(Move(None, b) for b in opening), move, *(Move(b, None) for b in closing)]


class _Moment:
    """Load flows under the demand of one step."""

    def __init__(self, net: Network, demand: Demand) -> None:
        self._net, self._demand = net, demand
        self._solved = cache(self._solve)

    def _solve(self, state: bytes) -> tuple[bool, np.ndarray]:
        grid, closed = grid_of(self._net), np.frombuffer(state, dtype=bool).copy()
        if not live_buses(grid, closed).all():
            return False, np.full(len(closed), np.nan)
        solution = solve(grid, self._demand, closed, magnitudes=True)
        known = np.isfinite(solution.loss[0, 0]) & self._net.has_amperes
        return not solution.violation.any(), np.where(known, solution.current_a[:, 0], np.nan)

    def check(self, state: np.ndarray, move: Move) -> tuple[float, bool]:
        """The current in the closing switch, and whether the limits hold then and afterwards."""
        holds_after = self._solved(_after(state, move).tobytes())[0]
        if move.close is None:
            return np.nan, holds_after
        holds, amps = self._solved(_after(state, Move(move.close, None)).tobytes())
        return float(amps[move.close]), holds and holds_after

    def _breaches(self, state: np.ndarray, move: Move) -> int:
        state, count = state[self._net.lead], 0
        for row in _by_circuit(self._net, move):
            count += not self.check(state, row)[1]
            state = _after(state, row)
        return count

    def safest_order(self, state: np.ndarray, target: np.ndarray, plain: list[Move]) -> list[Move]:
        """The exchanges with the fewest rows beyond a limit, by depth-first search from `plain`."""
        grid, best, fewest, reached = joined_grid_of(self._net), plain, 0, state
        for move in plain:
            fewest += self._breaches(reached, move)
            reached = _after(reached, move)
        waiting: list[tuple[int, np.ndarray, list[Move]]] = [(0, state, [])]
        seen: dict[bytes, int] = {}
        for _ in range(_MOST_ORDERS_TRIED):
            if not (waiting and fewest):
                break
            breaches, reached, moves = waiting.pop()
            if moves:
                breaches += self._breaches(reached, moves[-1])
                reached = _after(reached, moves[-1])
            if breaches >= min(fewest, seen.get(reached.tobytes(), fewest)):
                continue
            seen[reached.tobytes()] = breaches
            if len(moves) == len(plain):
                best, fewest = moves, breaches
            tree = tree_of(grid, reached)
            for tie in np.flatnonzero(target & ~reached).tolist():
                loop = loop_branches(grid, tree, tie)[0]
                for branch in loop[~target[loop]].tolist():
                    waiting.append((breaches, reached, [*moves, Move(tie, branch)]))
        return best


def _changes(profiles: Profiles, repeat: bool) -> Iterator[tuple[Any, int]]:
    """Each time at which the configuration may change, with the step that then begins."""
    yield from zip(profiles.time, range(len(profiles)), strict=True)
    if repeat:
        last, hours = profiles.time[-1], profiles.duration_h[-1]
        if isinstance(last, pd.Timestamp):
            yield last + pd.Timedelta(hours=hours).round("s"), 0
        else:
            yield last + (int(hours) if hours.is_integer() else hours), 0


def switching_sheet(
    net: Network,
    profiles: Profiles,
    start: np.ndarray,
    targets: np.ndarray,
    repeat: bool,
    check: bool,
) -> pd.DataFrame:
    """The rows that lead from `start` through `targets`, [step, branch], both true states."""
    grid, demand = joined_grid_of(net), demand_of(net, profiles)
    labels, whole = net.branch_labels.tolist(), start
    start, targets = (state & (grid.switchable | grid.fixed) for state in (start, targets))
    state = spanning_tree(grid, 2 * start + targets[0])
    moves = [Move(None, branch) for branch in np.flatnonzero(start & ~state).tolist()]
    moves += [Move(branch, None) for branch in np.flatnonzero(state & ~start).tolist()]
    rows = []
    for time, step in _changes(profiles, repeat):
        if not moves and (state == targets[step]).all():
            continue
        moment = _Moment(net, demand.select([step]))
        exchanges = [Move(*pair) for pair in exchanges_between(grid, state, targets[step])]
        moves += moment.safest_order(state, targets[step], exchanges) if check else exchanges
        for row in (row for move in moves for row in _by_circuit(net, move)):
            named = [None if branch is None else labels[branch] for branch in row]
            rows.append((time, *named, *(moment.check(whole, row) if check else ())))
            whole = _after(whole, row)
        state, moves = targets[step], []
    checked = {"loop_a": float, "within_limits": bool} if check else {}
    sheet = pd.DataFrame(rows, columns=["time", "close", "open", *checked], dtype=object)
    return sheet.assign(time=sheet.time.infer_objects()).astype(checked)

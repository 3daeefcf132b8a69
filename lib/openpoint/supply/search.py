"""Bringing back as much load as the limits allow.

The search does what an operator would. It closes a tie to a dark area. If a limit breaks, it moves
open points to relieve the feeder, sheds what is still too much, and then takes back each piece
that fits. Every state is judged by the AC load flow. The work is set by the network's size and
`effort`, never by the clock.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from openpoint.flow.topology import ORDER, PARENT, VIA, tree_of
from openpoint.supply.isolation import Isolation
from openpoint.supply.states import State, Trials

Item = TypeVar("Item")

# Work is counted in buses solved, for one fault at an effort of 1.
_SEARCH_WORK = 300_000, 1_000_000  # the least and the most, for 2,000 states
_LISTING_WORK = 2_000_000
_BATCH_WORK = 10_000
_FEW_SWITCHES = 20  # listing the states is then quicker than searching
_MANY_SWITCHES = 45  # and beyond these, listing has no hope


class Found(NamedTuple):
    """A restoration, and the limit that keeps more load from coming back."""

    isolation: Isolation
    state: State
    only_isolated: State  # before any switching to restore
    proven: bool
    binding_limit: str
    work: int


def _spread(items: Sequence[Item], most: int) -> list[Item]:
    """Up to `most` of `items`, evenly spaced."""
    count = min(len(items), most)
    return [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]


def _changed(closed: np.ndarray, changes: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
    """`closed` after each row of `changes`, which lists the switches to move."""
    masks = np.tile(closed, (len(changes), 1))
    masks[np.arange(len(changes))[:, None], changes] ^= True
    return masks


def _least_violating(states: list[State]) -> State:
    return min(states, key=lambda state: (state.violation, state.cost, state.loss))


class _Search(Trials):
    def __init__(self, isolation: Isolation, effort: float) -> None:
        super().__init__(isolation)
        self.budget = effort * np.clip(2000 * len(isolation.zone), *_SEARCH_WORK)
        self.width = max(12, int(_BATCH_WORK * effort**0.5 / len(isolation.zone)))
        self.ends, self.movable = isolation.grid.ends, isolation.movable
        follows = isolation.lead != np.arange(len(isolation.lead))
        self._tree_grid = isolation.grid._replace(is_chord=follows)

    def border(self, state: State) -> np.ndarray:
        """The switches between a live bus and a dark one."""
        return np.flatnonzero(self.movable & (state.live[self.ends[0]] != state.live[self.ends[1]]))

    def with_areas(self, state: State, switches: np.ndarray) -> list[State]:
        """`state` with all of the dark area behind each of `switches`."""
        return self.solve(_changed(state.closed, switches[:, None]))

    def with_cells(self, state: State, switches: np.ndarray) -> list[State]:
        """`state` with as little as can be had behind each of `switches`."""
        cells = self.isolation.cell[self.ends]
        added = np.where(state.live[self.ends[0, switches]], *cells[::-1, switches])[:, None]
        masks = state.closed & ~(self.movable & ((cells[0] == added) | (cells[1] == added)))
        masks[np.arange(len(switches)), switches] = True
        return self.solve(masks)

    def connect(self, state: State) -> State:
        """Close the best tie to each dark area, whatever the limits say."""
        while len(border := self.border(state)):
            state = _least_violating(self.with_areas(state, border))
        return state

    def _path_to_worst(self, state: State, parent: list[int]) -> tuple[list[int], bool]:
        """The buses from the worst violation up to its source, and whether that is a current."""
        column, bus = self.worst_limit(state)
        if column == "max_a":
            start, end = self.ends[:, bus].tolist()
            bus = start if parent[start] == end else end
        return _upward(bus, parent), column == "max_a"

    def relieve(self, state: State) -> State:
        """Move open points, to take load off the feeder that breaks a limit."""
        while 0 < state.violation < np.inf and self.work < self.budget:
            _, parent, via = tree_of(self._tree_grid, state.closed).tolist()
            path, is_current = self._path_to_worst(state, parent)
            stressed, exchanges = set(path[:1] if is_current else path), []
            ties = self.movable & ~state.closed & state.live[self.ends].all(axis=0)
            for tie in np.flatnonzero(ties).tolist():
                sides = [_upward(bus, parent) for bus in self.ends[:, tie].tolist()]
                shared = set(sides[0]) & set(sides[1])
                for side in ([bus for bus in side if bus not in shared] for side in sides):
                    if not stressed.isdisjoint(side):
                        cuts = [via[bus] for bus in side if via[bus] >= 0]
                        exchanges += [(tie, cut) for cut in cuts if self.movable[cut]]
            if not exchanges:
                break
            sample = _spread(exchanges, self.width)
            trials = self.solve(_changed(state.closed, sample))
            best = _least_violating(trials)
            if len(sample) < len(exchanges):  # look closer at the loop that did best
                tie = next(pair[0] for pair, t in zip(sample, trials, strict=True) if t is best)
                sample = _spread([pair for pair in exchanges if pair[0] == tie], self.width)
                best = _least_violating([best, *self.solve(_changed(state.closed, sample))])
            if best.violation > 0.97 * state.violation:
                break
            state = best
        return state

    def shed(self, state: State) -> State | None:
        """Open the switch that mends most for the load that it drops; None if none helps."""
        tree = tree_of(self._tree_grid, state.closed)
        order = tree[ORDER, : state.live.sum()].tolist()
        parent, via = tree[PARENT].tolist(), tree[VIA].tolist()
        # The real part is all the load behind a bus, and the imaginary part the healthy load.
        behind = [*(self._load + 1j * self._healthy_load).tolist(), 0j]
        for bus in reversed(order):
            behind[parent[bus]] += behind[bus]
        cuts = [bus for bus in order if via[bus] >= 0 and self.movable[via[bus]]]
        if self.best and not self.best.cost[0]:
            cuts = [bus for bus in cuts if not behind[bus].imag]
        if len(cuts) > self.width and state.violation < np.inf:
            # A load bears on a voltage by the impedance that their paths share.
            path, is_current = self._path_to_worst(state, parent)
            ohm = dict.fromkeys(path[:1], 1.0)
            if not is_current:
                ohm = {bus: abs(self.isolation.grid.z[via[bus]]) for bus in path[:-1]}
            shared = [0.0] * len(behind)
            for bus in order:
                shared[bus] = shared[parent[bus]] + ohm.get(bus, 0.0)
            most = max(shared[bus] for bus in cuts)
            cuts = [bus for bus in cuts if shared[bus] >= most / 2 or bus in path]
        cuts = _spread(sorted(cuts, key=lambda bus: behind[bus].real), self.width)
        if not cuts:
            return None
        trials = self.solve(_changed(state.closed, [[via[bus]] for bus in cuts]))
        if state.violation == np.inf:
            return next((trial for trial in trials if trial.violation < np.inf), trials[-1])

        def price(trial: State) -> tuple[float, float]:
            mended = state.violation - trial.violation
            return (trial.cost[0] - state.cost[0]) / mended, (
                trial.cost[1] - state.cost[1]
            ) / mended

        if good := [trial for trial in trials if trial.violation <= state.violation / 2]:
            return min(good, key=price)
        best = _least_violating(trials)
        return best if best.violation < state.violation else None

    def fill(self, state: State) -> State:
        """Take on dark areas or cells, the largest first, while one fits."""
        full = np.zeros_like(self.movable)
        while len(border := (border := self.border(state))[~full[border]]):
            trials = self.with_cells(state, border)
            full[border] = [trial.violation > 0 for trial in trials]
            if full[border].all():
                break
            trials += self.with_areas(state, border[~full[border]])
            state = _least_violating(trials)
        return state

    def settle(self, state: State) -> None:
        """Bring `state` within the limits, and fill it up."""
        while (state := self.relieve(state)).violation:
            if (lighter := self.shed(state)) is None:
                return
            state = lighter
        self.fill(state)

    def improve(self) -> None:
        """Force more load on the best state and settle it, for as long as that helps."""
        before = None
        while self.best and self.best is not before and self.work < self.budget:
            before, border = self.best, self.border(self.best)
            if not len(border):
                return
            kicks = self.with_cells(before, border) + self.with_areas(before, border)
            distinct = {kick.closed.tobytes(): kick for kick in kicks}
            for kick in sorted(distinct.values(), key=lambda kick: kick.violation):
                if self.work < self.budget and self.best.cost[:2] == before.cost[:2]:
                    self.settle(kick)

    def tidy(self) -> None:
        """Take back the switchings, singly or in pairs, that bring no load."""
        before = None
        while self.best and (not before or self.best.cost < before.cost):
            before, moved = self.best, self.movable & (self.best.closed != self.isolation.start)
            closed, opened = (np.flatnonzero(moved & on) for on in (before.closed, ~before.closed))
            _, parent, via = tree_of(self._tree_grid, before.closed).tolist()
            undone = [(switch, switch) for switch in closed.tolist()]
            for switch in opened.tolist():
                if not before.live[self.ends[:, switch]].all():
                    undone.append((switch, switch))
                    continue
                a, b = (set(_upward(bus, parent)) for bus in self.ends[:, switch].tolist())
                undone += [(switch, via[bus]) for bus in sorted(a ^ b) if via[bus] in closed]
            if undone:
                self.solve(_changed(before.closed, undone))

    def binding_limit(self, state: State) -> str:
        """The limit that breaks when the piece of dark load that comes nearest to fit is added."""
        if not self._load[self.isolation.reachable & ~state.live].any():
            return "none"
        state = self.fill(state)
        if not len(border := self.border(state)):
            return "none"
        nearest = _least_violating(self.with_cells(state, border))
        if nearest.violation == np.inf:
            return "voltage collapse"
        net, (column, place) = self.isolation.operation.exposure.net, self.worst_limit(nearest)
        if column == "max_a":
            return f"max_a of branch {net.branch_labels[place]}"
        return f"{column} of bus {net.bus_labels[place]}"


def _upward(bus: int, parent: list[int]) -> list[int]:
    """A bus and those above it, as far as its source."""
    path = []
    while 0 <= bus < len(parent):
        path.append(bus)
        bus = parent[bus]
    return path


def best_restoration(isolation: Isolation, effort: float) -> Found:
    """The best state found. If none keeps the limits, the fault is just isolated."""
    search, switches = _Search(isolation, effort), isolation.movable.sum()
    start = search.solve(isolation.start[None])[0]
    connected = search.connect(start)
    work = effort * _LISTING_WORK
    exhausted = search.is_ideal or (switches <= _FEW_SWITCHES and search.exhaust(work))
    if not exhausted:
        if search.best is None:
            search.settle(start)
        search.settle(connected)
        search.improve()
        search.tidy()
        if not search.is_ideal and switches <= _MANY_SWITCHES * effort**0.25:
            exhausted = search.exhaust(work)
    if search.best is None:
        return Found(isolation, start, start, False, "no state keeps the limits", search.work)
    limit = search.binding_limit(search.best)
    proven = search.is_ideal or (exhausted and not isolation.holds_loops)
    return Found(isolation, search.best, start, proven, limit, search.work)

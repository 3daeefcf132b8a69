"""Bringing back as much load as the limits allow.

The search does what an operator would. It closes a tie to an unserved area. If a limit breaks, it
moves open points to relieve the feeder, sheds what is still too much, and then takes back each
piece that fits. If load is still unserved, the engine's own search has its turn. Every state is
judged by the AC load flow. The work is set by the network's size and `effort`, never by the clock.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from openpoint.flow.topology import tree_of
from openpoint.supply.isolation import Isolation
from openpoint.supply.reconfigured import reconfigured
from openpoint.supply.states import State, Trials

Item = TypeVar("Item")
NO_STATE = "no state keeps the limits"

# Work is counted in buses solved, for one fault at an effort of 1.
_SEARCH_WORK = 300_000, 1_000_000  # the least and the most, for 2,000 states
_LISTING_WORK = 2_000_000
_BATCH_WORK = 10_000
_FEW_SWITCHES = 20  # listing the states is then quicker than searching
_MANY_SWITCHES = 45  # and beyond these, listing has no hope
_WORTH_A_MOVE = 0.97  # an open point is moved if that leaves less than this share of the violation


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


class _Tree(NamedTuple):
    """The supplied buses of a state, as they hang from the sources."""

    order: list[int]  # parents first
    parent: list[int]  # by bus, like the next. A source's is a root beyond the last bus.
    via: list[int]  # the branch to the parent; -1 for a source

    def upward(self, bus: int) -> list[int]:
        """A bus and those above it, as far as its source."""
        path = []
        while 0 <= bus < len(self.parent):
            path.append(bus)
            bus = self.parent[bus]
        return path

    def sides_of_loop(self, one_bus: int, other_bus: int) -> list[list[int]]:
        """The two paths upward from the ends of a tie, until they meet."""
        paths = self.upward(one_bus), self.upward(other_bus)
        shared = set(paths[0]) & set(paths[1])
        return [[bus for bus in path if bus not in shared] for path in paths]

    def sum_behind(self, by_bus: np.ndarray) -> list[float]:
        """For each bus, the sum over itself and all that it feeds."""
        total = [*by_bus.tolist(), 0.0]
        for bus in reversed(self.order):
            total[self.parent[bus]] += total[bus]
        return total


class _Search(Trials):
    def __init__(self, isolation: Isolation, effort: float) -> None:
        super().__init__(isolation)
        self.budget = effort * np.clip(2000 * len(isolation.healthy), *_SEARCH_WORK)
        self.width = max(12, int(_BATCH_WORK * effort**0.5 / len(isolation.healthy)))
        self.ends, self.movable = isolation.grid.ends, isolation.movable
        follows = isolation.lead != np.arange(len(isolation.lead))
        self._tree_grid = isolation.grid._replace(is_chord=follows)

    def border(self, state: State) -> np.ndarray:
        """The switches between a supplied bus and an unserved one."""
        return np.flatnonzero(self.movable & (state.live[self.ends[0]] != state.live[self.ends[1]]))

    def with_areas(self, state: State, switches: np.ndarray) -> list[State]:
        """`state` with all of the unserved area behind each of `switches`."""
        return self.solve(_changed(state.closed, switches[:, None]))

    def with_cells(self, state: State, switches: np.ndarray) -> list[State]:
        """`state` with as little as can be had behind each of `switches`."""
        from_cell, to_cell = self.isolation.cell[self.ends]
        is_fed_at_from = state.live[self.ends[0, switches]]
        added = np.where(is_fed_at_from, to_cell[switches], from_cell[switches])[:, None]
        round_added = self.movable & ((from_cell == added) | (to_cell == added))
        masks = state.closed & ~round_added
        masks[np.arange(len(switches)), switches] = True
        return self.solve(masks)

    def connect(self, state: State) -> State:
        """Close the best tie to each unserved area, whatever the limits say."""
        while len(border := self.border(state)):
            state = _least_violating(self.with_areas(state, border))
        return state

    def _tree(self, state: State) -> _Tree:
        order, parent, via = tree_of(self._tree_grid, state.closed).tolist()
        return _Tree(order[: state.live.sum()], parent, via)

    def _path_to_worst(self, state: State, tree: _Tree) -> tuple[list[int], bool]:
        """The buses from the worst violation up to its source, and whether that is a current."""
        column, place = self.worst_limit(state)
        if column != "max_a":
            return tree.upward(place), False
        start, end = self.ends[:, place].tolist()
        return tree.upward(start if tree.parent[start] == end else end), True

    def _relieving_exchanges(self, state: State) -> list[tuple[int, int]]:
        """Each (tie to close, switch to open) that takes load off the worst violation."""
        tree = self._tree(state)
        path, is_current = self._path_to_worst(state, tree)
        stressed = set(path[:1] if is_current else path)
        exchanges = []
        ties = self.movable & ~state.closed & state.live[self.ends].all(axis=0)
        for tie in np.flatnonzero(ties).tolist():
            for side in tree.sides_of_loop(*self.ends[:, tie].tolist()):
                if not stressed.isdisjoint(side):
                    cuts = [tree.via[bus] for bus in side if tree.via[bus] >= 0]
                    exchanges += [(tie, cut) for cut in cuts if self.movable[cut]]
        return exchanges

    def relieve(self, state: State) -> State:
        """Move open points, to take load off the feeder that breaks a limit."""
        while 0 < state.violation < np.inf and self.work < self.budget:
            if not (exchanges := self._relieving_exchanges(state)):
                break
            sample = _spread(exchanges, self.width)
            trials = self.solve(_changed(state.closed, sample))
            best = _least_violating(trials)
            if len(sample) < len(exchanges):  # look closer at the loop that did best
                best_tie, _ = sample[[trial is best for trial in trials].index(True)]
                on_its_loop = [(tie, cut) for tie, cut in exchanges if tie == best_tie]
                trials = self.solve(_changed(state.closed, _spread(on_its_loop, self.width)))
                best = _least_violating([best, *trials])
            if best.violation > _WORTH_A_MOVE * state.violation:
                break
            state = best
        return state

    def _bearing_on_worst(self, state: State, tree: _Tree, cuts: list[int]) -> list[int]:
        """Those of `cuts` that help most. A load bears on a voltage by the impedance that their
        paths share, and on a current if it lies behind that branch."""
        path, is_current = self._path_to_worst(state, tree)
        if is_current:
            weight = {path[0]: 1.0}
        else:
            weight = {bus: abs(self.isolation.grid.z[tree.via[bus]]) for bus in path[:-1]}
        shared = [0.0] * (len(tree.parent) + 1)
        for bus in tree.order:
            shared[bus] = shared[tree.parent[bus]] + weight.get(bus, 0.0)
        most = max(shared[bus] for bus in cuts)
        return [bus for bus in cuts if shared[bus] >= most / 2 or bus in path]

    def _cuts_to_try(self, state: State) -> list[int]:
        """Switches that would shed load, the lightest first."""
        tree = self._tree(state)
        load_behind = tree.sum_behind(self._load)
        buses = [bus for bus in tree.order if tree.via[bus] >= 0 and self.movable[tree.via[bus]]]
        if self.best and not self.best.cost.healthy_dropped:
            healthy_load_behind = tree.sum_behind(self._healthy_load)
            buses = [bus for bus in buses if not healthy_load_behind[bus]]
        if len(buses) > self.width and state.violation < np.inf:
            buses = self._bearing_on_worst(state, tree, buses)
        buses.sort(key=lambda bus: load_behind[bus])
        return [tree.via[bus] for bus in _spread(buses, self.width)]

    def shed(self, state: State) -> State | None:
        """Open the switch that helps most for the load that it drops; None if none helps."""
        if not (cuts := self._cuts_to_try(state)):
            return None
        trials = self.solve(_changed(state.closed, [[cut] for cut in cuts]))
        if state.violation == np.inf:
            return next((trial for trial in trials if trial.violation < np.inf), trials[-1])

        def load_per_relief(trial: State) -> tuple[float, float]:
            relief = state.violation - trial.violation
            healthy_load = trial.cost.healthy_dropped - state.cost.healthy_dropped
            load = trial.cost.unserved - state.cost.unserved
            return healthy_load / relief, load / relief

        if good := [trial for trial in trials if trial.violation <= state.violation / 2]:
            return min(good, key=load_per_relief)
        best = _least_violating(trials)
        return best if best.violation < state.violation else None

    def fill(self, state: State) -> State:
        """Take on unserved areas or cells, the largest first, while one fits."""
        is_full = np.zeros_like(self.movable)  # by switch: not even one cell fits behind it
        while True:
            border = self.border(state)
            border = border[~is_full[border]]
            if not len(border):
                return state
            trials = self.with_cells(state, border)
            is_full[border] = [trial.violation > 0 for trial in trials]
            if is_full[border].all():
                return state
            trials += self.with_areas(state, border[~is_full[border]])
            state = _least_violating(trials)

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
                if self.work < self.budget and self.best.cost.load == before.cost.load:
                    self.settle(kick)

    def _undoings(self, state: State) -> list[tuple[int, int]]:
        """The switches to put back: one by one, or an opened one with a tie on its loop."""
        moved = self.movable & (state.closed != self.isolation.start)
        ties = np.flatnonzero(moved & state.closed).tolist()
        tree = self._tree(state)
        undoings = [(tie, tie) for tie in ties]
        for switch in np.flatnonzero(moved & ~state.closed).tolist():
            if state.live[self.ends[:, switch]].all():
                one_side, other_side = tree.sides_of_loop(*self.ends[:, switch].tolist())
                loop = [tree.via[bus] for bus in sorted(one_side + other_side)]
                undoings += [(switch, branch) for branch in loop if branch in ties]
            else:
                undoings.append((switch, switch))
        return undoings

    def take_back(self, state: State) -> None:
        """Undo the switchings of a feasible `state` that bring no load."""
        while undoings := self._undoings(state):
            trials = self.solve(_changed(state.closed, undoings))
            better = [trial for trial in trials if not trial.violation and trial.cost < state.cost]
            if not better:
                return
            state = min(better, key=lambda trial: (trial.cost, trial.loss))

    @property
    def leaves_load_in_reach(self) -> bool:
        """Whether the best state leaves unserved a load that some tie leads to."""
        in_reach = self.isolation.reachable
        return self.best is None or bool(self._load[in_reach & ~self.best.live].any())

    def reconfigure(self, effort: float) -> None:
        """Let the engine's own search supply everything, and shed what is still too much."""
        near = self.best.closed if self.best else self.isolation.start
        before = self.best
        state = self.solve(reconfigured(self.isolation, near, effort)[None])[0]
        if state.violation:
            self.budget = self.work + self.budget / 2
            self.settle(state)
        if self.best and self.best is not before:
            self.take_back(self.best)

    def binding_limit(self, state: State) -> str:
        """The limit that breaks when the unserved load that comes nearest to fit is added."""
        if not self.leaves_load_in_reach:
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


def best_restoration(
    isolation: Isolation, effort: float, known: Sequence[np.ndarray] = (), spared_kw: float = 0
) -> Found:
    """The best state found. If none keeps the limits, the fault is just isolated.

    `known` has states that served in other steps. The engine's own search is slow, so it is spared
    where less than `spared_kw` is unserved: another step is worse, and this one is not reported.
    """
    search, switches = _Search(isolation, effort), isolation.movable.sum()
    start = search.solve(isolation.start[None])[0]
    connected = search.connect(start)
    if len(known):
        search.solve(np.array(known))
    work = effort * _LISTING_WORK
    exhausted = search.is_ideal or (switches <= _FEW_SWITCHES and search.exhaust(work))
    if not exhausted:
        if search.best is None:
            search.settle(start)
        search.settle(connected)
        search.improve()
        if search.best:
            search.take_back(search.best)
        if not search.is_ideal and switches <= _MANY_SWITCHES * effort**0.25:
            exhausted = search.exhaust(work)
    if not exhausted and search.leaves_load_in_reach:
        load_kw = isolation.operation.exposure.load_kw
        if search.best is None or load_kw[~search.best.live].sum() >= spared_kw:
            search.reconfigure(effort)
    if search.best is None:
        return Found(isolation, start, start, False, NO_STATE, search.work)
    limit = search.binding_limit(search.best)
    tried_all = exhausted and not isolation.holds_loops and not isolation.untried.any()
    proven = (search.is_ideal or tried_all) and not isolation.has_standby
    return Found(isolation, search.best, start, proven, limit, search.work)

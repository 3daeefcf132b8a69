"""Which switchings the phases of a circuit allow.

The engine is balanced. It sees buses, and takes any radial configuration to supply them all. The
circuit has nodes, one for each phase of a bus. So the engine must be left only such choices as
bring every node the phase that it has in the base case.

A zone is a set of buses that no switch or protective device can part. In a radial configuration,
each zone is fed through one branch. If every branch that could come to feed a zone energises all
its nodes, then, going outwards from the sources, every configuration energises every node.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from openpoint.io.importer.opendss.elements import Element, buses_of, is_open, kind_of, nodes_at

Node = tuple[str, int]
Link = tuple[tuple[Node, ...], tuple[Node, ...]]  # if the first are all live, so are the second

_PHASES = (1, 2, 3)
_SOURCES = ""  # the zone of the sources. No bus has this name.
# Phases differ by multiples of 30 degrees, and voltage levels by a factor of 1.7 at the least.
_MOST_ANGLE_DEG, _MOST_RATIO = 20, 1.5


def _conductors(element: Element) -> list[tuple[Node, Node]]:
    """The ends of each conductor. A tie is taken as closed, but a phase open alone stays so."""
    ends = [
        [(bus, node) for node in nodes_at(element, t)] for t, bus in enumerate(buses_of(element))
    ]
    cut = np.any(element["open"], axis=0) & (not is_open(element))
    pairs = enumerate(zip(ends[0], ends[1], strict=True))
    return [pair for index, pair in pairs if index >= len(cut) or not cut[index]]


def _links(element: Element) -> Iterator[Link]:
    if kind_of(element) == "transformer" and element["phases"] < 3:
        # A winding between two phases needs both, and a centre tap gives two.
        sides: dict[str, tuple[Node, ...]] = defaultdict(tuple)
        for terminal, bus in enumerate(buses_of(element)):
            sides[bus] += tuple((bus, n) for n in nodes_at(element, terminal) if n in _PHASES)
        pairs = [] if is_open(element) else [tuple(sides.values())]
    else:
        pairs = [((a,), (b,)) for a, b in _conductors(element) if {a[1], b[1]} <= {*_PHASES}]
    for first, second in filter(all, pairs):
        yield first, second
        yield second, first


def _returns_by_earth(element: Element) -> bool:
    """Whether it draws its current between fewer than three phases and earth."""
    draws = kind_of(element) in ("load", "transformer", "generator", "pvsystem", "storage")
    return draws and element["phases"] < 3 and not {*nodes_at(element, 0)} <= {*_PHASES}


@dataclass(eq=False)
class Route:
    """The elements that make one branch. `can_part` if a switch or a device can open it."""

    elements: list[Element]
    can_part: bool

    @cached_property
    def ends(self) -> list[str]:
        return buses_of(self.elements[0])[:2]

    @cached_property
    def links(self) -> list[Link]:
        return [link for element in self.elements for link in _links(element)]


def _energised(supplied: Iterable[Node], routes: Iterable[Route]) -> set[Node]:
    leaving = defaultdict(list)
    for route in routes:
        for needed, given in route.links:
            for node in needed:
                leaving[node].append((needed, given))
    live = set(supplied)
    waiting = list(live)
    while waiting:
        for needed, given in leaving[waiting.pop()]:
            if live.issuperset(needed):
                waiting += set(given) - live
                live.update(given)
    return live


class Phases:
    """The nodes of a circuit, given its closed routes, its sources and its solved voltages."""

    def __init__(self, closed: list[Route], sources: list[Element], volts: dict[Node, complex]):
        supplied = [(buses_of(s)[0], n) for s in sources for n in nodes_at(s, 0) if n in _PHASES]
        self._live, self._volts = _energised(supplied, closed), volts
        self._closed, self._source_buses = closed, {bus for bus, _ in supplied}
        self._find_zones(held=[])

    def forbid_unearthed_feeding(self, ties: list[Route], elements: list[Element]) -> None:
        """Fed backwards, a delta winding gives its lines no earth, which some loads need."""
        routes = (*self._closed, *ties)
        lines = nx.Graph([r.ends for r in routes if kind_of(r.elements[0]) != "transformer"])
        earthed = {buses_of(element)[0] for element in elements if _returns_by_earth(element)}
        for area in nx.connected_components(lines):
            earthed |= area if area & earthed else set()
        graph = nx.Graph([route.ends for route in self._closed])
        graph.add_edges_from((_SOURCES, bus) for bus in self._source_buses)
        depth = nx.single_source_shortest_path_length(graph, _SOURCES)
        for route in self._closed:
            upstream = min(route.ends, key=lambda bus: depth.get(bus, 0))
            windings = route.elements[0].get("windings")
            if windings and windings[route.ends.index(upstream)]["delta"] and upstream in earthed:
                route.links = [link for link in route.links if link[1][0][0] != upstream]

    def _find_zones(self, held: list[Route]) -> None:
        fixed = [route for route in self._closed if not route.can_part or route in held]
        graph = nx.Graph([route.ends for route in fixed])
        graph.add_nodes_from(bus for route in self._closed for bus in route.ends)
        graph.add_edges_from((_SOURCES, bus) for bus in self._source_buses)
        self._zone: dict[str, str] = {}
        for buses in nx.connected_components(graph):
            self._zone |= dict.fromkeys(buses, min(buses))
        self._inside, self._nodes = defaultdict(list), defaultdict(set)
        for route in fixed:
            self._inside[self._zone[route.ends[0]]].append(route)
        for node in self._live:
            self._nodes[self._zone[node[0]]].add(node)

    def _can_feed(self, route: Route, start: str, end: str) -> bool:
        zone = self._zone[end]
        supplied = [(start, phase) for phase in _PHASES if (start, phase) in self._live]
        return self._nodes[zone] <= _energised(supplied, [route, *self._inside[zone]])

    def _unsafe_loops(self, ties: list[Route]) -> Iterator[list[Route]]:
        """Each mesh of zones in which some configuration would leave a node dead."""
        between = defaultdict(list)
        for route in (*self._closed, *ties):
            zones = frozenset(self._zone.get(bus) for bus in route.ends)
            if len(zones) == 2 and None not in zones:
                between[zones].append(route)
        graph = nx.Graph(map(tuple, between))
        graph.add_node(_SOURCES)
        depth = nx.single_source_shortest_path_length(graph, _SOURCES)
        for edges in nx.biconnected_component_edges(graph.subgraph(depth).copy()):
            routes = [route for edge in edges for route in between[frozenset(edge)]]
            # All power comes into a mesh through one of its zones, so that one is never fed by it.
            head = min((zone for edge in edges for zone in edge), key=depth.__getitem__)
            if len(routes) > 1 and not all(
                self._zone[end] == head or self._can_feed(route, start, end)
                for route in routes
                for start, end in (route.ends, route.ends[::-1])
            ):
                yield routes

    def hold_false_loops(self) -> list[Route]:
        """The closed routes that only seem to form a loop, as each brings phases of its own.

        From here on they are taken to stay closed.
        """
        held = [route for loop in self._unsafe_loops([]) for route in loop]
        self._find_zones(held)
        return held

    def joins_unlike(self, tie: Route) -> bool:
        """Whether closing a tie would put two different voltages together."""
        for ends in _conductors(tie.elements[0]):
            live = [node for node in ends if node in self._live]
            if len(live) == 1 and not {node for _, node in ends} <= {*_PHASES}:
                return True  # a phase to earth or to the neutral
            if len(live) == 2:
                ratio = self._volts[ends[0]] / (self._volts[ends[1]] or np.inf)
                is_in_step = abs(np.angle(ratio, deg=True)) < _MOST_ANGLE_DEG
                if not (is_in_step and 1 / _MOST_RATIO < abs(ratio) < _MOST_RATIO):
                    return True
        return False

    def lacking_a_phase(self, ties: list[Route]) -> list[Route]:
        """The ties that must stay open. Those with the most phases are admitted first."""
        if not any(self._unsafe_loops(ties)):
            return []
        admitted: list[Route] = []
        for tie in sorted(ties, key=lambda tie: -len(tie.links)):
            if not any(self._unsafe_loops([*admitted, tie])):
                admitted.append(tie)
        return [tie for tie in ties if tie not in admitted]

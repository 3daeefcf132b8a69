"""Which branches of a circuit the engine may switch, and where its protection stands."""

import networkx as nx

from openpoint.io.importer.opendss.branches import Branch
from openpoint.io.importer.opendss.elements import (
    Element,
    buses_of,
    in_use,
    is_yes,
    kind_of,
    node_volts,
)
from openpoint.io.importer.opendss.phases import Phases, Route
from openpoint.io.importer.opendss.properties import PROTECTION
from openpoint.io.importer.request import Request
from openpoint.model.errors import listing


def switched_by(device: Element) -> str:
    return device["properties"]["switchedobj"].lower()


def _keep(branches: list[Branch], words: str, request: Request) -> None:
    for branch in branches:
        branch.row["switchable"] = False
    if branches:
        request.say(f"{words}: {listing((b.row['branch'] for b in branches), most=30)}.")


def limit_to_switches(branches: list[Branch], elements: list[Element], request: Request) -> None:
    """A line can be switched if it has a switch, and that is not locked."""
    lines = {b.elements[0]["name"]: b for b in branches if b.row["switchable"]}
    controls = [element for element in elements if kind_of(element) == "swtcontrol"]
    marked = {switched_by(control) for control in controls}
    marked |= {e["name"] for e in elements if is_yes(e["properties"].get("switch", ""))}
    closed = [name for name, line in lines.items() if line.row["closed"]]
    plain = [lines[name] for name in closed if name not in marked]
    if len(plain) == len(closed):
        request.say("No closed line is marked as a switch, so every line may be switched.")
    elif plain and not request.get("every_line_switchable"):
        request.say(
            f"{len(plain):,} lines have no switch, and stay closed without --every-line-switchable."
        )
        for line in plain:
            line.row["switchable"] = False
    locked = {switched_by(control) for control in controls if is_yes(control["properties"]["lock"])}
    held = [line for name, line in lines.items() if name in locked]
    _keep(held, "These keep their state, since their SwtControl is locked", request)


def place_protection(
    branches: list[Branch], elements: list[Element], sources: list[Element], request: Request
) -> None:
    """At each fuse, relay and recloser, and wherever a branch leaves the bus of a source."""
    owner = {element["name"]: branch for branch in branches for element in branch.elements}
    heads = {buses_of(source)[0] for source in sources}
    guarded = {branch: heads & {*branch.ends} for branch in branches}
    devices = [element for element in elements if kind_of(element) in PROTECTION]
    named = {element["name"]: element for element in elements}
    for device in devices:
        if switched_by(device) in owner:
            terminal = int(device["properties"]["switchedterm"]) - 1
            guarded[owner[switched_by(device)]].add(buses_of(named[switched_by(device)])[terminal])
    for branch, buses in guarded.items():
        at_start, at_end = (bus in buses for bus in branch.ends)
        branch.row["protection"] = [["", "to"], ["from", "both"]][at_start][at_end]
    request.say(
        "The column protection has any fuses, relays and reclosers, and assumes a breaker "
        "wherever a branch leaves the bus of a source."
    )
    if idle := [device["name"] for device in devices if switched_by(device) not in owner]:
        request.say(f"Left out, since they switch no branch of the network: {listing(idle)}.")


def limit_to_phases(
    branches: list[Branch], sources: list[Element], circuit: dict, request: Request
) -> None:
    """Leave the engine only the switchings that keep every phase supplied."""
    route_of = {
        branch: Route(branch.elements, branch.row["switchable"] or bool(branch.row["protection"]))
        for branch in branches
    }
    closed = [route_of[branch] for branch in branches if branch.row["closed"]]
    phases = Phases(closed, sources, node_volts(circuit))

    def switchable(routes: list[Route]) -> list[Branch]:
        return [b for b in branches if b.row["switchable"] and route_of[b] in routes]

    def ties() -> list[Route]:
        return [route_of[b] for b in branches if b.row["switchable"] and not b.row["closed"]]

    phases.forbid_unearthed_feeding(ties(), in_use(circuit))
    words = "These stay closed, since their loop is made of routes for different phases"
    _keep(switchable(phases.hold_false_loops()), words, request)
    words = "These ties stay open, since they join unlike phases"
    _keep(switchable([tie for tie in ties() if phases.joins_unlike(tie)]), words, request)
    words = (
        "These ties stay open, since their loop lacks a phase, or an earth, for what it could feed"
    )
    _keep(switchable(phases.lacking_a_phase(ties())), words, request)


def note_transformers_in_loops(
    branches: list[Branch], sources: list[Element], request: Request
) -> None:
    """The balanced model cannot tell what feeding one backwards does to its taps or earthing."""
    usable = [b for b in branches if b.row["closed"] or b.row["switchable"]]
    graph = nx.Graph([branch.ends for branch in usable])
    graph.add_edges_from(("", buses_of(source)[0]) for source in sources)
    radial = {frozenset(edge) for edge in nx.bridges(graph)}
    heads = {buses_of(source)[0] for source in sources}
    looped = [
        branch.row["branch"]
        for branch in usable
        if kind_of(branch.elements[0]) == "transformer"
        and frozenset(branch.ends) not in radial
        and not heads & {*branch.ends}
    ]
    if looped:
        request.say(
            f"Some configurations may feed {listing(looped)} backwards, with the taps of the base "
            "case. A regulator may then run to its limit, so run openpoint verify."
        )

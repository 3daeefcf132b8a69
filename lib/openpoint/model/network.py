"""A distribution network: a balanced, positive-sequence model with constant-power loads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from openpoint.model.arguments import check_number
from openpoint.model.columns import TABLES
from openpoint.model.configurations import Configuration, open_branches_of
from openpoint.model.errors import InputError, listing, warn
from openpoint.model.graph import fundamental_loops, in_loops, lead_circuits, no_load_angles
from openpoint.model.immutable import APPROXIMATION, Immutable, read_only
from openpoint.model.labels import FrozenList, Label, positions
from openpoint.model.validation import clean_tables

# Vector groups differ by multiples of 30 degrees; the drop along a supply line is far smaller.
_BARRING_ANGLE_DEG = 15


def _as_rows(name: str, table: Any) -> pd.DataFrame:
    """A table with its labels in a column, whether they came there or as the index."""
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    key = next(iter(TABLES[name]))
    return frame.reset_index() if frame.index.name == key and key not in frame else frame


def _rated_in_loops_of_no_impedance(
    buses: pd.DataFrame, branches: pd.DataFrame, ends: np.ndarray, closed: np.ndarray
) -> list[Label]:
    couplers = closed & (branches.r_ohm.to_numpy() == 0) & (branches.x_ohm.to_numpy() == 0)
    rated = branches.max_a.notna().to_numpy()[couplers]
    if not rated.any():
        return []
    node = np.where(buses.source_v_pu.notna(), -1, np.arange(len(buses)))  # the sources are one
    return branches.index[couplers][rated & in_loops(*node[ends[:, couplers]])].tolist()


def warn_if_approximated(net: Network) -> None:
    """For a result that is a plain table, and so has no summary in which to say it."""
    if net.approximated:
        warn(f"the network is {APPROXIMATION}")


class Network(Immutable):
    """Buses, branches, loads and generators. Each table is indexed by the user's labels.

    Args:
        buses: A table of the buses, as anything that `pandas.DataFrame` takes. The manual's page
            Formats lists the columns of each table, whose names end in their units.
        branches: A table of the lines, transformers and switches.
        generators: A table of the generators, if there are any.
        loads: A table of loads beyond the one in each bus's own row.
        name: What messages call the network.
        origin: The pandapower net that it was read from, to hand an answer back to.

    Raises:
        InputError: With every fault in the tables, each with its row and column.

    >>> net = op.Network(
    ...     buses={"bus": ["grid", "farm"], "base_kv": 11, "p_kw": [0, 500], "q_kvar": [0, 100],
    ...            "source_v_pu": [1.0, None]},
    ...     branches={"branch": ["L1"], "from_bus": "grid", "to_bus": "farm", "r_ohm": 2.0,
    ...               "x_ohm": 1.0, "closed": 1})
    >>> round(op.load_flow(net).loss_kw, 2)
    4.38
    """

    name: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    loads: pd.DataFrame
    generators: pd.DataFrame
    bus_labels: pd.Index
    branch_labels: pd.Index
    origin: Any
    # Engine-facing arrays, in table order.
    ends: np.ndarray  # bus positions, [from or to, branch]
    closed: np.ndarray
    switchable: np.ndarray  # false also for a branch out of service, or a tie across a phase shift
    lead: np.ndarray  # the circuit that stands for a double circuit; a single one is its own
    has_amperes: np.ndarray  # false for a branch whose base voltage is not known
    no_load_angle_deg: np.ndarray
    _barred: dict[Label, float]  # the ties across a phase shift, with their angles
    _undetermined: list[Label]  # the rated branches in a closed loop of no impedance

    def __init__(
        self,
        buses: Any,
        branches: Any,
        generators: Any = None,
        loads: Any = None,
        *,
        name: str = "network",
        origin: Any = None,
    ) -> None:
        given = {"buses": buses, "branches": branches, "loads": loads, "generators": generators}
        self._assemble(name=name, origin=origin, **given)
        self._warn_of_barred_ties(known={})
        self._warn_of_undetermined_currents(known=[])

    def _assemble(self, name: str, origin: Any, **given: Any) -> None:
        tables = clean_tables({kind: _as_rows(kind, table) for kind, table in given.items()})
        bus, branch = tables["buses"], tables["branches"]
        ends = np.array([positions(bus.index, branch[c], "bus") for c in ("from_bus", "to_bus")])
        closed = (branch.closed & branch.in_service).to_numpy(copy=True)
        switchable = (branch.switchable & branch.in_service).to_numpy()
        shift = branch.shift_deg.to_numpy()
        source_angle = bus.source_angle_deg.where(bus.source_v_pu.notna()).to_numpy()
        angle = no_load_angles(source_angle, ends[0], ends[1], shift, closed, switchable)
        across = np.abs((angle[ends[0]] - shift - angle[ends[1]] + 180) % 360 - 180)
        barred = switchable & ~closed & (across > _BARRING_ANGLE_DEG - 1e-9)
        lead = lead_circuits(ends, closed, np.hypot(branch.r_ohm, branch.x_ohm).to_numpy())
        held = np.isin(lead, lead[~switchable])  # one locked circuit holds its twins too
        self._set(
            **tables,
            name=name,
            origin=origin,
            bus_labels=bus.index,
            branch_labels=branch.index,
            ends=read_only(ends.astype(np.int64)),
            closed=read_only(closed),
            switchable=read_only(~held & ~barred),
            lead=read_only(lead),
            has_amperes=read_only(~bus.kv_unknown.to_numpy(dtype=bool)[ends[1].astype(np.int64)]),
            no_load_angle_deg=read_only(angle),
            _barred=dict(zip(branch.index[barred], across[barred], strict=True)),
            _undetermined=_rated_in_loops_of_no_impedance(bus, branch, ends, closed),
        )

    def _warn_of_undetermined_currents(self, known: list[Label]) -> None:
        if set(self._undetermined) - set(known):
            warn(
                f"branch {listing(self._undetermined)} has a rating, but lies in a loop of no "
                "impedance, where nothing decides how the current divides. The loop's last branch "
                "in the table is taken to carry none, and any answer rests on that. To share the "
                "current, give the loop's branches a small impedance"
            )

    def _warn_of_barred_ties(self, known: Mapping[Label, float]) -> None:
        ties = [
            f"{tie} ({deg:.4g} degrees)" for tie, deg in self._barred.items() if tie not in known
        ]
        if ties:
            warn(
                f"these ties stay open, since their ends differ in phase: {listing(ties, most=30)}"
            )

    @property
    def approximated(self) -> bool:
        """Whether this is a balanced approximation of its owner's model."""
        return bool(self.__dict__["buses"].approximated.any())

    @property
    def open_branches(self) -> list[Label]:
        """The branches that are open in the base case."""
        return self.labels_of(~self.closed)

    @property
    def sources(self) -> list[Label]:
        """The buses whose voltage is held."""
        return FrozenList(self.buses.source_v_pu.dropna().index.tolist())

    def labels_of(self, mask: np.ndarray) -> list[Label]:
        """The labels of some branches.

        Args:
            mask: A truth value for each branch.

        Returns:
            The labels of the marked branches, in the table's order.
        """
        return FrozenList(self.branch_labels[mask].tolist())

    def closed_mask(self, open_branches: Configuration | None) -> np.ndarray:
        """Which branches conduct in a configuration.

        Args:
            open_branches: The open branches, or a result that has them; None is the base case.
                An open branch that cannot be switched stays open, listed or not.

        Returns:
            A truth value for each branch.

        Raises:
            InputError: If a label is no branch's.
        """
        if open_branches is None:
            return self.closed.copy()
        closed = self.closed | self.switchable
        closed[positions(self.branch_labels, open_branches_of(open_branches), "branch")] = False
        return closed

    def loops(self) -> list[list[Label]]:
        """For each tie of the base case, the switchable branches of the loop that it closes.

        Many methods choose one branch to open from each of these loops. Double circuits apart,
        every radial configuration is such a choice. Since the loops overlap, not every choice is
        radial. If the base case is not radial, the ties are those of the nearest configuration that
        is.

        Returns:
            A list of labels for each loop. It begins with the tie, and goes round in order. A
            double circuit has all its labels there. To open it takes all of them, and not just one.

        >>> op.read_network("civanlar16").loops()[0]
        [14, 8, 6, 5, 1, 2]
        """
        is_lead = self.lead == np.arange(len(self.lead))
        usable = np.flatnonzero((self.closed | self.switchable) & is_lead)
        # The tree takes the locked branches first, and then the closed ones.
        usable = usable[np.lexsort((~self.closed[usable], self.switchable[usable]))]
        sources = np.flatnonzero(self.buses.source_v_pu.notna())
        loops = fundamental_loops(len(self.bus_labels), self.ends[:, usable], sources)
        circuits: dict[int, list[Label]] = {}
        for lead, label in zip(self.lead.tolist(), self.branch_labels.tolist(), strict=True):
            circuits.setdefault(lead, []).append(label)
        switches = [[lead for lead in usable[loop] if self.switchable[lead]] for loop in loops]
        return [[label for lead in loop for label in circuits[lead]] for loop in switches if loop]

    def replace(self, **changes: Any) -> Network:
        """A copy with some parts replaced.

        Args:
            changes: Any of `buses`, `branches`, `loads`, `generators` and `name`.

        Returns:
            The new network.

        Raises:
            InputError: If the new tables have a fault.
        """
        kept = {key: getattr(self, key) for key in (*TABLES, "name", "origin")}
        if unknown := changes.keys() - kept.keys():
            raise TypeError(f"a Network has no {listing(sorted(unknown))} to replace")
        changed = Network.__new__(Network)
        changed._assemble(**kept | changes)
        changed._warn_of_barred_ties(known=self._barred)
        changed._warn_of_undetermined_currents(known=self._undetermined)
        return changed

    def constrained(
        self,
        *,
        locked: Iterable[Label] | None = None,
        out_of_service: Iterable[Label] | None = None,
        v_min_pu: float | None = None,
        v_max_pu: float | None = None,
        max_a: float | None = None,
    ) -> Network:
        """A copy with more constraints. Where the tables hold a tighter limit, that one stays.

        Args:
            locked: Branches that keep the state of the base case.
            out_of_service: Branches that stay open.
            v_min_pu: The lowest voltage allowed at any bus, in per unit, beside the network's own
                limits.
            v_max_pu: The highest voltage allowed, likewise.
            max_a: The largest current allowed in any branch, in amperes, likewise.

        Returns:
            The new network.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.

        >>> net = op.read_network("baranwu33").constrained(locked=[7], v_min_pu=0.93)
        >>> op.reconfigure(net).open_branches
        [6, 9, 14, 32, 37]
        """
        if all(given is None for given in (locked, out_of_service, v_min_pu, v_max_pu, max_a)):
            return self
        if max_a is not None and not self.has_amperes.all():
            raise InputError("max_a needs amperes, and this network states no base voltage")
        buses, branches = self.buses, self.branches
        for column, labels in (("switchable", locked), ("in_service", out_of_service)):
            if labels is not None:
                rows = positions(self.branch_labels, labels, "branch")
                branches.iloc[rows, branches.columns.get_loc(column)] = False
        for table, column, limit, tighter in (
            (buses, "v_min_pu", v_min_pu, np.fmax),
            (buses, "v_max_pu", v_max_pu, np.fmin),
            (branches, "max_a", max_a, np.fmin),
        ):
            if limit is not None:
                check_number(
                    column,
                    limit,
                    0 if column == "v_min_pu" else 1e-9,
                    np.inf if column == "max_a" else 1.5,
                )
                table[column] = tighter(table[column], limit)
        return self.replace(buses=buses, branches=branches)

    def without_limits(self) -> Network:
        """A copy with no limits on voltage or current."""
        buses = self.buses.assign(v_min_pu=np.nan, v_max_pu=np.nan)
        return self.replace(buses=buses, branches=self.branches.assign(max_a=np.nan))

    def scaled(self, *, load: float = 1.0, generation: float = 1.0) -> Network:
        """A copy with every load, and every generator, multiplied by a factor.

        Args:
            load: The factor on the kW and kvar of every load.
            generation: The factor on those of every generator.

        Returns:
            The new network.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.
        """
        check_number("the load factor", load, 0)
        check_number("the generation factor", generation, 0)
        tables = {"buses": self.buses, "loads": self.loads, "generators": self.generators}
        for kind, table in tables.items():
            table[["p_kw", "q_kvar"]] *= generation if kind == "generators" else load
        return self.replace(**tables)

    def with_generators(self, generators: Any) -> Network:
        """A copy with more generators.

        Args:
            generators: A table or a list of rows, with `generator`, `bus` and `p_kw`, and
                optionally `q_kvar` and `profile`.

        Returns:
            The new network.

        Raises:
            InputError: If a row has a fault, such as an unknown bus.

        >>> rows = [{"generator": "roof", "bus": 18, "p_kw": 300}]
        >>> round(op.load_flow(op.read_network("baranwu33").with_generators(rows)).loss_kw, 1)
        167.6
        """
        added = self.replace(generators=generators).generators
        tables = [table for table in (self.generators, added) if len(table)]
        return self.replace(generators=pd.concat(tables)) if tables else self

    def with_profiles(
        self,
        buses: str | Mapping[Label, str] | None = None,
        loads: str | Mapping[Label, str] | None = None,
        generators: str | Mapping[Label, str] | None = None,
    ) -> Network:
        """A copy whose loads and generators follow other profiles.

        Each argument maps labels to the names of profiles. A bare name, or the key "*", serves all
        that are not named. Reactive power follows the new profile too.

        Args:
            buses: By bus, the profile of every load there.
            loads: By load, its profile. This overrides `buses`.
            generators: By generator, its profile.

        Returns:
            The new network.

        Raises:
            InputError: If an argument is wrong, or does not fit the network.

        >>> net = op.read_network("baranwu33").with_profiles({"*": "residential", 24: "commercial"})
        >>> net.buses.profile.loc[[23, 24]].tolist()
        ['residential', 'commercial']
        """
        tables = {kind: getattr(self, kind) for kind in ("buses", "loads", "generators")}
        for kind, choice in (("buses", buses), ("loads", loads), ("generators", generators)):
            if choice is None:
                continue
            names = {"*": choice} if isinstance(choice, str) else dict(choice)
            table = tables[kind]
            chosen = np.full(len(table), names.pop("*", None), dtype=object)
            chosen[positions(table.index, names, table.index.name)] = list(names.values())
            targets = [(table, chosen)]
            if kind == "buses":
                extra = tables["loads"]
                targets.append((extra, chosen[positions(table.index, extra.bus, "bus")]))
            for target, profile in targets:
                target["profile"] = np.where(pd.isna(profile), target.profile, profile)
                if "q_profile" in target:
                    target["q_profile"] = np.where(pd.isna(profile), target.q_profile, "")
        return self.replace(**tables)

    def _summary(self) -> dict[str, str]:
        buses, generators = self.buses, self.generators
        known = sorted(set(buses.base_kv[~buses.kv_unknown]), reverse=True)
        levels = ", ".join(f"{kv:g}" for kv in known) or "unknown"
        return {
            "name": self.name,
            "buses": f"{len(buses):,} at {levels} kV, {len(self.sources)} of them sources",
            "branches": f"{len(self.closed):,}, {len(self.open_branches)} of them open",
            "load": f"{buses.p_kw.sum() + self.loads.p_kw.sum():,.1f} kW",
            "generation": f"{generators.p_kw.sum():,.1f} kW in {len(generators)} units",
        }

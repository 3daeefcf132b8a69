"""Small random networks made to catch out the proof, and an audit of it against enumeration."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from hard_days import uneven_day

import openpoint as op
from openpoint.flow.solve import solve
from openpoint.flow.topology import VIA, tree_of
from openpoint.optimize.exhaustive import enumerated
from openpoint.optimize.problem import Problem, open_only
from openpoint.optimize.proof.bounding import Bounder
from openpoint.optimize.proof.conditions import obstacle
from openpoint.optimize.proof.prove import prove
from openpoint.optimize.typical_steps import condensed

ONE_STEP = [[0]]


@cache
def hard_network(seed):
    """Each hazard is in about one network in three, so that they meet in every combination."""
    random = np.random.default_rng(seed)
    size, sources, ties = random.integers(8, 17), random.choice([1, 1, 2, 3]), random.integers(2, 6)
    pairs = [(random.integers(max(0, b - 4), b), b) for b in range(sources, size)]
    pairs += [tuple(random.choice(size, 2, replace=False)) for _ in range(ties)]

    def some(count, share):
        return (random.random(count) < share) & (random.random() < 0.35)

    load = random.uniform(20, 500, size) + 1j * random.uniform(-30, 250, size)
    load *= random.choice([0.01, 1, 1, 1, 3]) * ~some(size, 0.3)
    for _ in range(2):
        load -= some(size, 0.25) * (
            random.uniform(0, 4000, size) + 1j * random.uniform(-500, 1500, size)
        )
    buses = pd.DataFrame({"bus": range(size), "p_kw": load.real, "q_kvar": load.imag})
    buses["base_kv"] = np.where(some(size, 0.3), 20.0, 10.0)
    buses["source_v_pu"] = np.where(buses.bus < sources, random.uniform(0.97, 1.05, size), np.nan)
    buses["shunt_kvar"] = some(size, 0.3) * random.uniform(-600, 200, size)

    count = len(pairs)
    branches = pd.DataFrame(
        [pair[:: random.choice([1, -1])] for pair in pairs], columns=["from_bus", "to_bus"]
    )
    scale = ~some(count, 0.25) * np.where(some(count, 0.2), 10 ** random.uniform(-6, -1, count), 1)
    branches["r_ohm"] = random.uniform(0.05, 1.5, count) * scale * ~some(count, 0.08)
    branches["x_ohm"] = random.uniform(0, 1.5, count) * scale * ~some(count, 0.2)
    branches["closed"] = np.arange(count) < size - sources
    branches["switchable"] = ~some(count, 0.25)
    branches["b_us"] = some(count, 0.7) * random.uniform(-100, 1500, count)
    branches["g_us"] = some(count, 0.3) * random.uniform(0, 60, count)
    branches["tap_ratio"] = np.where(some(count, 0.2), random.uniform(0.93, 1.07, count), 1)
    branches["open_end"] = random.choice(["both", "from", "to"], count)
    twins = branches[some(count, 0.3) & branches.closed & (scale > 0)].assign(r_ohm=0.7, x_ohm=0.2)
    turned = twins.rename(columns={"from_bus": "to_bus", "to_bus": "from_bus"})
    branches = pd.concat([branches, turned if (twins.tap_ratio == 1).all() else twins])
    return _with_binding_limits(
        op.Network(buses, branches.assign(branch=range(len(branches)))), random
    )


def _with_binding_limits(net, random):
    """Limits that the best configuration breaks, and that some worse one just keeps."""
    table = op.all_configurations(net)
    table = table[table.feasible].filter(like="open_")
    if random.random() < 0.5 or len(table) < 2:
        return net
    rival = op.load_flow(net, None, table.iloc[random.integers(1, min(len(table), 40))].dropna())
    buses, branches, kinds = net.buses, net.branches, random.random(3) < 0.6
    if kinds[0]:
        buses["v_min_pu"] = (
            rival.voltage_pu.min() if random.random() < 0.5 else rival.voltage_pu - 0.002
        )
        buses["v_min_pu"] = buses.v_min_pu.clip(upper=1.5)
    if kinds[1]:
        buses["v_max_pu"] = rival.voltage_pu.max()
    if kinds[2]:
        branches["max_a"] = (
            rival.current_a * random.choice([1, 1.1, 2, np.nan], len(branches))
        ).where(rival.current_a > 1)
    return net.replace(buses=buses, branches=branches)


class Audit:
    """Every configuration of one piece, to hold against each node of its tree."""

    def __init__(self, whole, groups, piece, chains, start):
        demand = piece.problem.demand._replace(factor=whole.demand.factor)
        problem = replace(piece.problem, demand=demand, hours=whole.hours / whole.hours.sum())
        mine = np.unique(open_only(whole, enumerated(whole))[:, piece.circuits], axis=0)
        masks = np.tile(start, (len(mine), 1))
        masks[:, piece.circuits] = mine
        violation, loss = problem.scores(masks).T
        masks, self.loss = masks[violation == 0], loss[violation == 0]
        near_best = np.argsort(self.loss)[:300]
        masks, self.loss = masks[near_best], self.loss[near_best]
        last_branch, last_bus = chains.sections[chains.first_section[1::2] - 1].T
        self.states = np.empty((len(masks), len(chains.ends)), dtype=int)
        self.v = np.empty((len(masks), len(groups), len(chains.junctions)))
        for row, closed in enumerate(masks):
            forward = tree_of(piece.grid, closed)[VIA, last_bus] == last_branch
            self.states[row] = np.where(
                forward, chains.first_state[1:] - 1, chains.first_state[:-1]
            )
            opened = np.flatnonzero((chains.opens >= 0) & ~closed[chains.opens])
            self.states[row, chains.chain_of[opened]] = opened
            magnitude = solve(problem.grid, problem.demand, closed, magnitudes=True).magnitude
            v = magnitude[chains.junctions] ** 2
            self.v[row] = [np.average(v[:, g], axis=1, weights=whole.hours[g]) for g in groups]

    def faults(self, before, node, cutoff):
        under = before[self.states].all(axis=1) & (self.loss < cutoff * (1 - 1e-9))
        reduced_cost = np.broadcast_to(node.reduced_cost, before.shape)[self.states].sum(axis=1)
        checks = {
            "reduced costs are above a loss": self.loss * (1 + 1e-8)
            < node.certified + reduced_cost,
            "a bound is above a loss": self.loss * (1 + 1e-8) < node.bound,
            "a state was wrongly pruned": ~node.box.allowed[self.states].all(axis=1),
            "a ceiling is under a voltage": (self.v > node.box.ceiling + 1e-8).any(axis=(1, 2)),
            "a floor is over a voltage": (self.v < node.box.floor - 1e-8).any(axis=(1, 2)),
        }
        return [fault for fault, broken in checks.items() if (broken & under).any()]


@cache
def _problem(seed, steps):
    net, random = hard_network(seed), np.random.default_rng(seed)
    if steps == 1:
        return Problem.of(net, None, threads=1)
    profile = np.where(net.buses.p_kw < 0, "sun", random.choice(["a", "b"], len(net.buses)))
    net = net.replace(buses=net.buses.assign(profile=profile))
    return Problem.of(net, uneven_day(random, steps), threads=1)


def audited_proof(seed, monkeypatch, groups=ONE_STEP):
    """Prove one network from a start that is not the best. Returns the faults and the proof, which
    is None if the bound does not apply or nothing keeps the limits. It is bounded on the means of
    these `groups` of steps."""
    problem = _problem(seed, sum(map(len, groups)))
    masks = open_only(problem, enumerated(problem))
    violation, loss = problem.scores(masks).T
    if obstacle(problem) or violation.min() > 0:
        return [], None
    optimum, hours = loss[violation == 0].min(), problem.hours.sum()
    # The second best, one far behind, or the best of those that break a limit.
    worse = np.flatnonzero((violation == 0) & (loss > optimum * (1 + 2e-6)))
    worse = worse[np.argsort(loss[worse])]
    broken = np.flatnonzero((violation > 0) & np.isfinite(loss))
    starts = [worse[:1], worse[:1], worse[len(worse) // 4 :], broken[np.argsort(loss[broken])]]
    start = masks[np.r_[starts[seed % 4], np.lexsort([loss, violation])][0]]

    faults, audits, tighten = [], {}, Bounder.tighten

    def checked(bounder, node, *accuracy):
        before, key = node.box.allowed.copy(), id(bounder.piece)
        if type(bounder) is not Bounder:  # a scout claims nothing
            return tighten(bounder, node, *accuracy)
        if key not in audits:
            audits[key] = Audit(problem, groups, bounder.piece, bounder.chains, start)
        faults.extend(audits[key].faults(before, tighten(bounder, node, *accuracy), bounder.cutoff))
        return node

    with monkeypatch.context() as patch:
        patch.setattr(Bounder, "tighten", checked)
        patch.setattr("openpoint.optimize.proof.tree.grouped", lambda p, _: condensed(p, groups))
        patch.setattr("openpoint.optimize.proof.tree._LISTED", 30 if seed % 5 == 4 else 0)
        if seed % 8 < 4:  # or else descent would hand most trees the optimum at once
            patch.setattr("openpoint.optimize.proof.tree.descend", lambda _, closed, *__: closed)
        proof = prove(problem, start, effort=1)
    found = problem.score(proof.closed)
    if proof.history[:, 1].max() * hours > optimum * (1 + 1e-8):
        faults.append("the bound is above the optimum")
    if proof.proven and (found[0] > 0 or found[1] > optimum * (1 + 1e-6)):
        faults.append("a false proof")
    if found[0] == 0 and not proof.proven:
        faults.append("no proof")
    return faults, proof

"""Proving a configuration optimal: branch and bound on the full AC loss, over one step or many.

Each node gets a Lagrangian bound on the branch-flow model. The manual's page "The proof" gives the
argument lemma by lemma, with the function that implements each.

Whether a proof is true depends on `conditions`, `pieces`, `busbars` and `certify`, and on what
`bounding` and `tree` prune and `ranking` keeps. No multiplier, split or group of steps that `tune`,
`scout` and `groups` pick can make one false, only slow.
Start at `certify`, which opens with the identity that all the rest is built on.
"""

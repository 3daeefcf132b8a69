"""Proving a configuration optimal: branch and bound on the full AC loss of one step.

Whether a proof is true depends on `conditions`, `pieces`, `certify` and the pruning in `tree`.
Nothing in `tune` can make one false: it only looks for prices and splits that make it short.
"""

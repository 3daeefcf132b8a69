"""Proving a configuration optimal: branch and bound on the full AC loss of one step.

Whether a proof is true depends on `conditions`, `pieces` and `certify`, and on what `bounding` and
`tree` discard. No price or split that `tune` picks can make one false, only slow.
Start at `certify`, which opens with the identity that all the rest is built on.
"""

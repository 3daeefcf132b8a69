"""Shifting demand to cheaper steps, checked by the AC load flow."""

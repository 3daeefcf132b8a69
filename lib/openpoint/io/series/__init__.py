"""Profiles from time series: our own tables, and the exports that people download."""

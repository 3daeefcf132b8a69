"""MATPOWER case files, read and never run."""

"""Choosing one configuration: the paper's algorithm, the search and the exact methods."""

"""Configurations through time: each step on its own, budgets, prices, and the switching sheet."""

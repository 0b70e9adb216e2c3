"""Constraints: the ways to state them, and the feasible set."""

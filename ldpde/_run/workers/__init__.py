"""Evaluating in other threads, processes and machines."""

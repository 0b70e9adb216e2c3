"""Calling f, whether it is plain, vectorised or compiled."""

"""The descent to a root of a system of equations."""

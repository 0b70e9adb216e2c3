"""The ways in: they check their arguments, and make a driver."""

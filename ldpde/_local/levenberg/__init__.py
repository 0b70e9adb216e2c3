"""Levenberg-Marquardt, for a sum of squares."""

"""Derivatives that the user gives, and their checks."""

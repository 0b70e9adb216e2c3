"""The ways in to a fit: `least_squares`, `curve_fit`, and the user's data."""

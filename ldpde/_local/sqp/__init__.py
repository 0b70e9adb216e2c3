"""Sequential quadratic programming: a descent that knows the constraints."""

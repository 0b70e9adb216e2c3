"""What every layer may use: types, warnings, rules for parameters, and random numbers."""

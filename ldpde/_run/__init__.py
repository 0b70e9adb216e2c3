"""A run: the driver, and all that turns a search's questions into evaluations."""

"""The default search for a sum of squares: its local method, its starts and its twins."""

"""What is returned, and its tables."""

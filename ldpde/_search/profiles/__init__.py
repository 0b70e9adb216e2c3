"""What follows the search for a fit: its curvature, and the profile of each parameter."""

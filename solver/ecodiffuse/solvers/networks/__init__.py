"""Linear algebra on networks, with NumPy and SciPy alone."""

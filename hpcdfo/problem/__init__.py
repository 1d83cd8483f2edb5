"""Parameters to and from the unit box; outputs to objective and constraints. NumPy only."""

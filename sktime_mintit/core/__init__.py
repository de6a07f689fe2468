"""The algebra of reconciliation, on NumPy and SciPy arrays. Private."""

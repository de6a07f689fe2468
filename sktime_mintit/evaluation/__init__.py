"""Comparison of reconcilers, diagnostics and pictures."""

"""Reconciliation of hierarchical forecasts for sktime."""

"""Reconciling across frequencies, in a pipeline and in ``reconcile_temporal``."""

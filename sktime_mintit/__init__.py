"""Exact, linear-time reconciliation of hierarchical forecasts for sktime."""

from ._storage import open_format_1_modules
from ._warnings import ReconciliationWarning
from .evaluation._compare import compare_reconcilers
from .forecasters._gpr import GPRForecaster
from .forecasters._pooled_gp import PooledGPForecaster
from .frames._edges import from_edges
from .frames._totals import add_totals
from .pipeline._pipeline import ReconciledPipeline
from .pipeline.temporal._reconcile import reconcile_temporal
from .reconcilers._least_squares import (
    AutoReconciler,
    MinTShrink,
    WLSStructural,
    WLSVariance,
)
from .reconcilers._mintit import MinTitReconciler
from .reconcilers._reconcile import reconcile

open_format_1_modules()

__all__ = [
    "AutoReconciler",
    "GPRForecaster",
    "MinTShrink",
    "MinTitReconciler",
    "PooledGPForecaster",
    "ReconciledPipeline",
    "ReconciliationWarning",
    "WLSStructural",
    "WLSVariance",
    "add_totals",
    "compare_reconcilers",
    "from_edges",
    "reconcile",
    "reconcile_temporal",
]

"""The one place that imports sktime's private base class of reconcilers."""

from sktime.transformations.hierarchical.reconcile._base import (
    _ReconcilerTransformer as SktimeReconciler,
)

__all__ = ["SktimeReconciler"]

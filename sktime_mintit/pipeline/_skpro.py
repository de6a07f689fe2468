"""Release 0.2.0 pickled the result of ``predict_proba`` under this module's name."""

from ..forecasters._skpro import ReconciledMarginals

__all__ = ["ReconciledMarginals"]

"""The sktime reconcilers. Import them from ``sktime_mintit``."""

from ..pipeline._pipeline import TEST_RECONCILERS
from ._least_squares import MinTShrink
from ._mintit import MinTitReconciler

TEST_RECONCILERS[:] = [MinTShrink(), MinTitReconciler(cov="local")]

"""``ReconciledPipeline`` and its intervals. Import it from ``sktime_mintit``."""

from . import _migrations  # noqa: F401

"""The base models of a hierarchy: fitting, residuals, fallback, cache. Private."""

from . import _migrations  # noqa: F401

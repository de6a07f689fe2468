"""Bundled data."""

from ._us_employment import load_us_employment

__all__ = ["load_us_employment"]

"""The simulation study of Steinmeister and Pauly (arXiv 2409.18550)."""

from sktime_mintit.study._runner import run_study
from sktime_mintit.study._scenarios import simulate

__all__ = ["run_study", "simulate"]

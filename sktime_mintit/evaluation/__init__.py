"""Compare reconcilers, and see what they do. The pictures need matplotlib."""

from ._compare import compare_reconcilers
from ._explain import explain, plot_explanation
from ._incoherence import incoherence
from ._plot_comparison import plot_comparison
from ._plot_family import plot_family
from ._plot_tree import plot_tree

__all__ = [
    "compare_reconcilers",
    "explain",
    "incoherence",
    "plot_comparison",
    "plot_explanation",
    "plot_family",
    "plot_tree",
]

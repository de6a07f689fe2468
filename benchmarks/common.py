"""The reconcilers by their names in the tables, and the tables themselves."""

from collections.abc import Mapping
from functools import partial

from sktime_mintit import (
    AutoReconciler,
    MinTitReconciler,
    MinTShrink,
    WLSStructural,
    WLSVariance,
)

PAPER_METHODS = {
    "WLS_s": WLSStructural,
    "WLS_v": WLSVariance,
    "MinT": MinTShrink,
    "MinTit_g": partial(MinTitReconciler, cov="global"),
    "MinTit_l": partial(MinTitReconciler, cov="local"),
}
RECONCILERS = {**PAPER_METHODS, "Auto": AutoReconciler}

Rows = Mapping[str, Mapping[str, str]]


def markdown(title: str, rows: Rows) -> str:
    """Return a titled table with a line per row; absent cells are left empty."""
    columns = list(dict.fromkeys(name for row in rows.values() for name in row))
    body = [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()]
    rule = ["---", *["--:"] * len(columns)]
    lines = (f"| {' | '.join(line)} |" for line in [["", *columns], rule, *body])
    return "\n".join([f"## {title}", "", *lines, ""])

"""The entries that the docstrings of all reconcilers share."""

import re
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_ENTRIES = {
    "missing": """{"available", "complete"}, default="available"
    Use each series' own residuals, or only the dates on which all have one.""",
    "forecaster": """sktime forecaster, optional
    Gives the residuals inside sktime's own ``TransformedTargetForecaster``, at the
    cost of a second fit. A ``ReconciledPipeline`` does not need it.""",
    "nonnegative": """bool or "auto", default=False
    Return the best coherent forecasts among those that are not negative. With
    ``"auto"``, only where neither a series' history nor its base forecast is.""",
    "immutable": """list of keys, optional
    Series that keep their base forecasts, such as ``[("__total", "__total")]``.
    With ``sums``, their names.""",
    "sums": """list of pairs or DataFrame, optional
    How named series add up, where the index does not say. Each pair is a parent and
    its parts, as a list or as a dict of weights, such as ``("all", ["a", "b"])`` or
    ``("net", {"gross": 1, "returns": -1})``. A parent may have several sums.
    hierarchicalforecast's ``S_df`` works too. The data then has a column per
    series, or is indexed by name and time.""",
    "bounds": """pd.DataFrame, optional
    The columns ``"lower"`` and ``"upper"``, or one of them, indexed by series (for
    all dates) or by series and date. NaN is no bound, and equal bounds fix a value.""",
    "integer": """bool, default=False
    Return whole numbers that add up exactly and keep within the bounds.""",
    "shrinkage_": """float
    The weight on the diagonal. A Series by column if there are several.""",
    "residual_source_": """{"pipeline", "forecaster", "stand-in", "given"}
    Where the residuals came from.""",
}


def documented(cls: Class) -> Class:
    """Replace each line such as ``{sums}`` in a class's docstring by that entry."""

    def entry(line: re.Match[str]) -> str:
        indent, name = line.groups()
        return f"{indent}{name} : {_ENTRIES[name]}".replace("\n", f"\n{indent}")

    if cls.__doc__:
        cls.__doc__ = re.sub(r"^( *)\{(\w+)\}$", entry, cls.__doc__, flags=re.M)
    return cls

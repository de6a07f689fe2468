"""Limits on size, checked before anything that large is allocated."""

MAX_LEVELS = 100
MAX_CELLS = 1_000_000_000
MAX_GROUPINGS = 1024


def check_levels(n_levels: int, argument: str) -> None:
    """Refuse a hierarchy that is too deep."""
    if n_levels > MAX_LEVELS:
        raise ValueError(
            f"`{argument}` is over {MAX_LEVELS} levels deep, which is the limit. "
            "Merge or drop some levels."
        )


def check_cells(n_series: int, n_dates: int, argument: str) -> None:
    """Refuse a table of series by dates that is too large."""
    if int(n_series) * int(n_dates) > MAX_CELLS:
        raise ValueError(
            f"`{argument}` spans {n_series:,} series by {n_dates:,} dates, and the "
            f"limit is {MAX_CELLS:,} cells. Check that the last index level is time "
            "and that the series share their dates, or use fewer of either."
        )


def check_groupings(n_groupings: int, argument: str) -> None:
    """Refuse a crossed hierarchy with too many kinds of total."""
    if n_groupings > MAX_GROUPINGS:
        raise ValueError(
            f"`{argument}` makes {n_groupings:,} kinds of total, and the limit is "
            f"{MAX_GROUPINGS:,}. Cross fewer levels."
        )

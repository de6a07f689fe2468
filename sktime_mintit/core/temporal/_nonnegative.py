"""To be deleted once the pipeline no longer calls it."""


def check_leaves_decide(hierarchy: object) -> None:
    """Accept any sums."""

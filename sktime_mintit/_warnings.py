"""The package's warning category."""

import warnings


class ReconciliationWarning(UserWarning):
    """Something about the data or the models changed how forecasts were reconciled.

    Examples
    --------
    >>> import warnings
    >>> from sktime_mintit import ReconciliationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ReconciliationWarning)
    """


def warn(message: str, category: type[Warning] = ReconciliationWarning) -> None:
    """Issue a warning of this package."""
    warnings.warn(message, category, stacklevel=3)

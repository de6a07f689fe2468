"""The package's warnings. Code knows a warning by its class, never by its text."""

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


class LabelWarning(ReconciliationWarning):
    """A label may be misspelt, or may be a total that is not marked as one."""


class MissingValueWarning(ReconciliationWarning):
    """A series lacks values between its first and its last."""


class DiscontinuedWarning(ReconciliationWarning):
    """A series ends before the others, and is forecast as zero."""


class NotLaunchedWarning(ReconciliationWarning):
    """A series has no value yet, and is forecast as zero."""


class UnreportedWarning(ReconciliationWarning):
    """A series ends before the others, but a given total still includes it."""


class IncoherentHistoryWarning(ReconciliationWarning):
    """A given total is far from the sum of its children."""


class StandInWarning(ReconciliationWarning):
    """The weights come from a stand-in for the forecaster's residuals."""


def warn(message: str, category: type[Warning] = ReconciliationWarning) -> None:
    """Issue a warning from the caller's line, which tells one kind from another."""
    warnings.warn(message, category, stacklevel=2)

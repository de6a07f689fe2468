import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator


@pytest.fixture(autouse=True)
def operators_of_older_scipy(monkeypatch):
    """Let the files open under a SciPy that cannot read its own older pickles.

    statsmodels keeps such an operator among its results. It is no class of ours.
    """
    if restore := vars(LinearOperator).get("__setstate__"):
        monkeypatch.setattr(
            LinearOperator,
            "__setstate__",
            lambda self, state: restore(self, {"_xp": np.empty(0)} | state),
        )

"""Write the files of the current format: ``python -m tests.stored``.

A release runs this once, under pandas 2 with the fast extra. Files that exist are never
rewritten.
"""

import gzip
import pickle
import warnings

from sktime_mintit._storage import FORMAT_VERSION
from tests.stored import estimators, test_reconcilers
from tests.stored.uses import uses


def models(fast):
    stored = {}
    for name, estimator in estimators.unfitted(FORMAT_VERSION, fast).items():
        fit = estimators.fitted(name, estimator)
        stored[name] = pickle.dumps(fit), pickle.dumps(fit.save())
        stored[name] += (estimators.answers(name, fit),)
    return stored


def reconcilers():
    outcomes = {
        name: [result.to_numpy() for result in test_reconcilers.results(name, fit)]
        for name, fit in test_reconcilers.fit_estimators().items()
    }
    return test_reconcilers.fit_estimators(), outcomes


def in_use():
    stored = {}
    for name, use in uses(FORMAT_VERSION).items():
        fit = use.fitted()
        stored[name] = pickle.dumps(fit), use.points(fit)
    return stored


warnings.simplefilter("ignore")
for suffix, content in {
    "": reconcilers,
    "_models": lambda: models(fast=False),
    "_fast": lambda: models(fast=True),
    "_uses": in_use,
}.items():
    path = estimators.FOLDER / f"format_{FORMAT_VERSION}{suffix}.pickle.gz"
    if not path.exists():
        path.write_bytes(gzip.compress(pickle.dumps(content()), mtime=0))

"""Stored objects survive moves, renames and changes of their fields."""

import pickle
import pickletools

import pytest
from sktime.forecasting.naive import NaiveForecaster

from sktime_mintit import MinTitReconciler, _storage


@pytest.fixture
def registry(monkeypatch):
    """Let a test register classes and migrations without leaving them behind."""
    for name in ("_CLASSES", "_RENAMED", "_MIGRATIONS"):
        monkeypatch.setattr(_storage, name, getattr(_storage, name).copy())


def opened(name, version, fields):
    blank = _storage.restore(name, version)
    blank.__setstate__((version, fields))
    return blank


def test_a_renamed_class_keeps_the_migrations_of_its_old_name(registry):
    @_storage.stored
    @_storage.formerly("Ruler")
    class Tape:
        pass

    _storage.migration("Ruler", 1)(lambda fields: {"cm": 100 * fields["m"]})
    _storage.migration("Tape", 2)(lambda fields: {"mm": 10 * fields["cm"]})
    tape = opened("Ruler", 1, {"m": 2})
    assert type(tape) is Tape and vars(tape) == {"mm": 2000}


def test_a_retired_class_still_gives_its_fields(registry):
    _storage.retired("Ruler")
    assert opened("Ruler", 2, {"m": 2}).m == 2


def test_every_migration_belongs_to_a_class():
    known = {x for cls in _storage._CLASSES.values() for x in _storage._names_of(cls)}
    assert {name for name, _ in _storage._MIGRATIONS} <= known


def test_a_pickle_names_no_module_that_may_move(y):
    pipe = (MinTitReconciler() * NaiveForecaster()).fit(y)
    texts = [x for _, x, _ in pickletools.genops(pickle.dumps(pipe.save()))]
    texts += [x for _, x, _ in pickletools.genops(pipe.save()[1])]
    modules = {x for x in texts if isinstance(x, str) and x.startswith("sktime_mintit")}
    assert modules == {"sktime_mintit", "sktime_mintit._storage"}


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        _storage.restore("MinTShrink", _storage.FORMAT_VERSION + 1)

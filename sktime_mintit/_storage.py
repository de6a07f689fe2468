"""What a stored estimator holds, and how those of earlier releases are opened.

A pickle names a class of ours by its bare name, through `restore`, so classes may move
between files. Its state is the object's fields, with the format that they are in.

- A new constructor argument or dataclass field needs nothing but a default.
- Any other change of fields needs a higher `FORMAT_VERSION` and a `migration`.
- A renamed class lists its old names in `formerly`. Migrations under any of them run.
- A class that is gone is `retired`, and the migration of its owner reads its fields.
"""

import copyreg
import inspect
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

FORMAT_VERSION = 3

Fields: TypeAlias = dict[str, Any]
Migration: TypeAlias = Callable[[Fields], Fields]
Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, Any] = {}
_RENAMED: dict[str, str] = {}  # from an old name to the current one
_MIGRATIONS: dict[tuple[str, int], list[Migration]] = defaultdict(list)

# Format 1 was plain pickle, which names the module of each class.
_FORMAT_1_MODULES = {
    "core._hierarchy": "Hierarchy",
    "core._reconciliation": "Reconciliation",
    "core._residuals": "Residuals",
    "core._sweeps": "Sweeps",
    "core._weights": "Covariance Estimate FamilyWeights",
    "forecasters._base_models": "BaseModels",
    "forecasters._distributions": "EmpiricalMarginals StudentMarginals",
    "forecasters._gpr": "GPRForecaster",
    "forecasters._gpr_kernel": "AdditiveKernel",
    "forecasters._gpr_model": "GaussianAutoregression",
    "forecasters._pipeline": "ReconciledPipeline",
    "forecasters._sktime_reconcilers": "BalancedView",
    "frames._dataset": "Dataset",
    "frames._exogenous": "Exogenous",
    "frames._history": "History",
    "frames._keys": "Keys",
    "frames._structure": "Structure",
    "frames._table": "Layout",
    "reconcilers._auto": "AutoReconciler",
    "reconcilers._chain": "ReconcilerChain",
    "reconcilers._mint": "MinTShrink",
    "reconcilers._mintit": "MinTitReconciler _LastRun",
    "reconcilers._models": "",
    "reconcilers._models._fitting": "Fitted",
    "reconcilers._models._model_set": "ModelSet",
    "reconcilers._models._panel": "Panel",
    "reconcilers._state": "State",
    "reconcilers._wls": "WLSStructural WLSVariance",
}


def stored(cls: Class) -> Class:
    """Mark a class whose objects are part of a stored estimator."""
    known = _CLASSES.setdefault(cls.__name__, cls)
    if known is not cls and known.__module__ not in (cls.__module__, __package__):
        raise TypeError(f"Two stored classes are named {cls.__name__}.")
    _CLASSES[cls.__name__] = cls
    cls.__reduce_ex__ = _reduce  # type: ignore[method-assign, assignment]
    cls.__setstate__ = _set_state  # type: ignore[attr-defined]
    return cls


def public(cls: Class) -> Class:
    """Like `stored`, for a class at the top of the package: ``save`` names that too."""
    cls.__module__ = __package__
    return stored(cls)


def formerly(*names: str) -> Callable[[Class], Class]:
    """Record the names under which earlier formats stored a class."""

    def record(cls: Class) -> Class:
        _RENAMED.update(dict.fromkeys(names, cls.__name__))
        return cls

    return record


def retired(*names: str) -> None:
    """Let objects of classes that no longer exist load as plain holders of fields."""
    for name in names:
        stored(type(name, (), {"__module__": __name__}))


def migration(name: str, version: int) -> Callable[[Migration], Migration]:
    """Register what takes the fields of a class from a format to the next."""

    def register(migrate: Migration) -> Migration:
        _MIGRATIONS[name, version].append(migrate)
        return migrate

    return register


def restore(name: str, version: int, *items: Any) -> Any:
    """Return a blank object. Pickles name this function, so it must never move."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This estimator is stored in format {version}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade sktime-mintit."
        )
    cls = _CLASSES[_RENAMED.get(name, name)]
    return cls.__new__(cls, *items)


def open_format_1_modules() -> None:
    """Let pickle find each class where format 1 says that it is."""
    for path, names in _FORMAT_1_MODULES.items():
        path = f"{__package__}.{path}"
        module = sys.modules.setdefault(path, ModuleType(path))
        for name in names.split():
            vars(module).setdefault(name, _CLASSES[_RENAMED.get(name, name)])


def _reduce(self: Any, protocol: int) -> tuple[Any, ...]:
    cls = type(self)
    if isinstance(self, tuple):
        return restore, (cls.__name__, FORMAT_VERSION, *self)
    fields = {
        name: value
        for name, value in vars(self).items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }
    if _CLASSES.get(cls.__name__) is cls:
        return restore, (cls.__name__, FORMAT_VERSION), (FORMAT_VERSION, fields)
    # A user's subclass is found where the user has it.
    return copyreg.__newobj__, (cls,), (FORMAT_VERSION, fields)  # type: ignore[attr-defined]


def _names_of(cls: type) -> list[str]:
    """Return every name that a class and its bases have had, old ones first."""
    current = [base.__name__ for base in cls.__mro__]
    return [old for old, new in _RENAMED.items() if new in current] + current


def _set_state(self: Any, state: Fields | tuple[int, Fields]) -> None:
    version, fields = (1, state) if isinstance(state, dict) else state
    cls = type(self)
    for step in range(version, FORMAT_VERSION):
        for name in _names_of(cls):
            for migrate in _MIGRATIONS.get((name, step), ()):
                fields = migrate(fields)
    if hasattr(cls, "get_params"):
        for name, argument in inspect.signature(cls).parameters.items():
            if argument.default is not argument.empty:
                vars(self)[name] = argument.default
    vars(self).update(fields)

"""Keep fitted base models on disk, for ``ReconciledPipeline(memory=...)``.

The key is a digest of everything that a fit depends on. Installed libraries count by
name and version. The user's own code counts by content, with all that it refers to:
globals, class attributes, closures and modules.
"""

import dis
import hashlib
import io
import os
import pickle
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from sklearn.utils.validation import check_memory
from sktime.forecasting.base import BaseForecaster

from .._warnings import warn
from ._driver import Driver, Panel

# Releases of these change fits, also where no class of theirs is among the arguments.
_BACKENDS = (
    *("sktime", "sktime_mintit", "statsmodels", "pmdarima", "statsforecast"),
    *("numpy", "scipy", "pandas", "holidays"),
)
_PLAIN = (str, bytes, int, float, complex, bool, type(None), type(...), range, slice)
# Code that uses one of these names may depend on what no digest can see.
_OUTSIDE = re.compile(
    r"(read|load)(_\w+|s|txt|lines?)?|(gen)?from(file|txt)|environ|getenv|eval|exec"
    r"|execute|globals|input|__import__|import_module|now|today|urlopen|requests"
)
_BOOKKEEPING = re.compile(r"__(dict|weakref|doc|slotnames|annotations)__|_abc_impl")
_ALREADY_SAID: set[str] = set()


class Cache:
    """Runs the jobs of one forecaster, and reads their results from disk if it can."""

    def __init__(self, memory: Any, fingerprint: "Fingerprint") -> None:
        self.cached = memory.cache(_computed, ignore=["compute"])
        self.digest, self.own_code = fingerprint.digest, fingerprint.own_code
        self.locks = None
        if getattr(memory, "location", None) and memory.backend == "local":
            self.locks = Path(memory.location, "locks").absolute()
            self.locks.mkdir(parents=True, exist_ok=True)

    @classmethod
    def of(cls, memory: Any, forecaster: BaseForecaster) -> "Cache | None":
        """Return None without a memory, or if a cached fit could be out of date."""
        if memory is None:
            return None
        is_path = isinstance(memory, os.PathLike)
        memory = check_memory(os.fspath(memory) if is_path else memory)
        try:
            return cls(memory, Fingerprint(forecaster.clone()))
        except UnsafeError as reason:
            message = (
                f"{type(forecaster).__name__} is fitted without the cache, since "
                f"{reason}, and a change there would go unnoticed. Pass what it needs "
                "as plain arguments, or drop `memory`."
            )
        if message not in _ALREADY_SAID:
            _ALREADY_SAID.add(message)
            warn(message)
        return None

    def __call__(
        self, action: Callable[..., Any], driver: Driver, panel: Panel, *options: Any
    ) -> Any:
        data = panel_digest(panel, driver.pooled)
        # A model of the whole array may take its season from the calendar.
        season = getattr(getattr(driver, "template", None), "period", None)
        job = action.__name__, type(driver).__name__, season, [*map(str, options)]
        compute = partial(self._pickled, partial(action, driver, panel, *options))
        try:
            with _one_at_a_time(self.locks, data[:2]):
                content = self.cached(f"{self.digest} {data} {job}", compute)
        except _NotStoredError as outcome:
            return outcome.args[0]
        return _Unpickler(io.BytesIO(content), self.own_code).load()

    def _pickled(self, compute: Callable[[], Any]) -> bytes:
        # A failure raises, and so is not stored: its cause may pass.
        result, content = compute(), io.BytesIO()
        try:
            _Pickler(content, self.own_code).dump(result)
        except (pickle.PicklingError, TypeError, AttributeError):
            raise _NotStoredError(result) from None
        return content.getvalue()


class _NotStoredError(Exception):
    """Carries a result past the cache."""


def _computed(key: str, compute: Callable[[], bytes]) -> bytes:
    return compute()


class _Pickler(cloudpickle.Pickler):
    """Stores the user's code as a number: loading a class by value would reset it."""

    def __init__(self, file: io.BytesIO, own_code: list[Any]) -> None:
        super().__init__(file)
        self.numbers = {id(item): i for i, item in enumerate(own_code)}

    def reducer_override(self, item: Any) -> Any:
        if id(item) in self.numbers:
            return _own_code, (self.numbers[id(item)],)
        if isinstance(item, type) and not is_library_code(item):
            raise pickle.PicklingError(f"{item} is no part of the fingerprint")
        return super().reducer_override(item)


def _own_code(number: int) -> Any:
    """Stands in a pickle for the look-up that `_Unpickler` does."""
    raise pickle.UnpicklingError("Only the cache can open its entries.")


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, own_code: list[Any]) -> None:
        super().__init__(file)
        self.own_code = own_code

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.own_code.__getitem__ if found is _own_code else found


@contextmanager
def _one_at_a_time(folder: Path | None, name: str) -> Iterator[None]:
    """Make the workers of a parallel search wait for a fit, and not repeat it."""
    if sys.platform == "win32" or folder is None or not folder.is_dir():
        yield
        return
    import fcntl

    with (folder / name).open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


class UnsafeError(Exception):
    """Something cannot be fingerprinted; the message says what."""


class Fingerprint:
    """The ``digest`` of an object, and ``own_code``, the user's code that is in it."""

    def __init__(self, value: Any) -> None:
        self.own_code: list[Any] = []
        self._hash = hashlib.sha256(repr(_installed_versions()).encode())
        self._seen: dict[int, tuple[int, Any]] = {}
        self._read: set[str] = set()
        self._appended: set[str] = set()
        self._waiting: list[tuple[str, Any]] = []
        try:
            self._add(value)
            while ready := [x for x in self._waiting if self._matters(*x)]:
                self._waiting = [x for x in self._waiting if not self._matters(*x)]
                self._add(ready)
        except RecursionError:
            raise UnsafeError("it holds objects that are nested too deeply") from None
        self.digest = self._hash.hexdigest()

    def _matters(self, name: str, value: Any) -> bool:
        """Tell a value that may steer a fit from a log, which code only appends to."""
        return name in self._read or name not in self._appended

    def _note(self, *parts: Any) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            return self._note(value)
        if type(value) is tuple:
            return self._add_all("tuple", value)
        if id(value) in self._seen:
            return self._note("again", self._seen[id(value)][0])
        self._seen[id(value)] = len(self._seen), value
        if type(value) is list:
            self._add_all("list", value)
        elif type(value) is dict:
            self._add_all("dict", list(value.items()))
        elif type(value) in (set, frozenset):
            self._add_all("set", sorted(value, key=repr))
        elif type(value) is np.ndarray and value.dtype != object:
            self._note(value.dtype, value.shape)
            self._hash.update(value.tobytes())
        elif isinstance(value, type | FunctionType | ModuleType):
            self._add_code(value)
        elif isinstance(value, MethodType):
            self._add_all("method", [value.__func__, value.__self__])
        elif isinstance(value, property):
            self._add(value.fget)
        elif isinstance(value, cached_property):
            self._add(value.func)
        elif hasattr(type(value), "__call__") and hasattr(value, "__wrapped__"):  # noqa: B004
            self._add(value.__wrapped__)
        elif isinstance(value, classmethod):
            self._add(value.__func__)
        else:
            self._add_as_pickled(value)

    def _add_all(self, kind: str, items: Any) -> None:
        self._note(kind, len(items))
        for item in items:
            self._add(item)

    def _add_as_pickled(self, value: Any) -> None:
        if isinstance(value, np.ufunc):
            return self._note(value)
        try:
            parts = value.__reduce_ex__(4)
        except Exception:
            raise UnsafeError(f"it refers to a {type(value).__name__}") from None
        if isinstance(parts, str):
            return self._note(getattr(value, "__module__", None), parts)
        self._add(tuple(list(x) if isinstance(x, Iterator) else x for x in parts))

    def _add_code(self, item: Any) -> None:
        self._note(_module_name(item), getattr(item, "__qualname__", ""))
        if is_library_code(item):
            package = sys.modules.get(_module_name(item).partition(".")[0])
            self._note(str(getattr(package, "__version__", "")))
        elif isinstance(item, type):
            self.own_code.append(item)
            self._add(item.__bases__)
            self._add_named(
                {k: v for k, v in vars(item).items() if not _BOOKKEEPING.fullmatch(k)}
            )
        elif isinstance(item, FunctionType):
            self.own_code.append(item)
            self._add_function(item)
        elif not str(getattr(item, "__file__", None) or ".py").endswith(".py"):
            raise UnsafeError(f"it uses the compiled module {item.__name__}")
        else:
            self._add_named({k: v for k, v in vars(item).items() if k[:2] != "__"})

    def _add_function(self, function: FunctionType) -> None:
        names = self._add_bytecode(function.__code__)
        outside = sorted(filter(_OUTSIDE.fullmatch, names))
        if outside and not _in_library(function.__code__.co_filename):
            raise UnsafeError(f"{function.__qualname__} uses `{outside[0]}`")
        known = function.__globals__
        used = {name: known[name] for name in sorted(names) if name in known}
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            with suppress(ValueError):  # The cell is still empty.
                used[name] = cell.cell_contents
        self._add_named(used)
        self._add((function.__defaults__, function.__kwdefaults__, vars(function)))

    def _add_named(self, values: dict[str, Any]) -> None:
        """Add values; lists wait until all the code that may read them is known."""
        for name, value in values.items():
            if type(value) is list:
                self._waiting.append((name, value))
            else:
                self._add((name, value))

    def _add_bytecode(self, code: CodeType) -> set[str]:
        """Add some code, and return the names that it looks up."""
        self._note(code.co_code, code.co_names, code.co_varnames)
        names = set(code.co_names)
        for this, following in pairwise(dis.get_instructions(code)):
            if this.opname == "IMPORT_NAME":
                self._add_import(this.argval)
            elif this.opname.startswith("LOAD") and isinstance(this.argval, str):
                appends = following.argval in ("append", "extend")
                (self._appended if appends else self._read).add(this.argval)
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                names |= self._add_bytecode(constant)
            else:
                self._add(constant)
        return names

    def _add_import(self, name: str) -> None:
        package = name.partition(".")[0]
        module = sys.modules.get(name) or sys.modules.get(package)
        if module is not None:
            self._add(module)
        elif package not in sys.stdlib_module_names and not _version(package):
            raise UnsafeError(f"it imports {name or 'a module'} only when it runs")


def is_library_code(item: Any) -> bool:
    """Tell whether a class, function or module is told by its name and a version."""
    name = _module_name(item)
    module = sys.modules.get(name)
    if isinstance(item, FunctionType) and (
        "<" in item.__qualname__ or item.__globals__.get("__name__") != name
    ):
        # A closure or a wrapper holds more than its name says.
        return not item.__closure__ and _in_library(item.__code__.co_filename)
    package = name.partition(".")[0]
    if package in sys.builtin_module_names or package == "sktime_mintit":
        return True
    return name != "__main__" and _in_library(getattr(module, "__file__", None) or "")


def panel_digest(panel: Panel, with_keys: bool) -> str:
    """Digest all that a model is shown of some series."""
    times = panel.times
    dates = times[0], times[-1], getattr(times, "freq", None), str(times.dtype)
    parts: list[Any] = [panel.name, times.name, dates, panel.values.shape]
    arrays = [
        panel.values,
        times.astype("int64").to_numpy(),
        panel.missing,
        panel.dates,
    ]
    if with_keys:
        parts += [panel.keys.names, panel.keys.index().tolist(), panel.left_out]
    if panel.hierarchy is not None:
        sums = panel.hierarchy.constraints
        arrays += [sums.data, sums.indices, sums.indptr]
    if panel.exogenous is not None:
        parts.append(panel.exogenous.digest())
    digest = hashlib.sha256(repr(parts).encode())
    for array in arrays:
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()


def _module_name(item: Any) -> str:
    return str(item.__name__ if isinstance(item, ModuleType) else item.__module__)


@cache
def _in_library(path: str) -> bool:
    is_installed = "site-packages" in path or "dist-packages" in path
    return is_installed or path.startswith((sysconfig.get_path("stdlib"), "<frozen"))


@cache
def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return ""


def _installed_versions() -> list[str]:
    return [sys.version, *map(_version, _BACKENDS)]

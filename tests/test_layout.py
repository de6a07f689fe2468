"""Imports point down only, and private names stay where they belong."""

import ast
import re
from pathlib import Path

import pytest

import sktime_mintit
from sktime_mintit import _sktime

PACKAGE = Path(sktime_mintit.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    "__main__ study",
    "__init__",
    "evaluation",
    "reconcilers",
    "pipeline",
    "models",
    "forecasters",
    "datasets",
    "frames",
    "core",
    "_sktime _storage _checks _warnings _parallel",
]
HEIGHT = {name: -i for i, layer in enumerate(LAYERS) for name in layer.split()}


def imports(path):
    """Yield each module that a file imports, with the names that it takes."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split("."), []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            parts = [*base, *filter(None, (node.module or "").split("."))]
            yield parts, [alias.name for alias in node.names]


def test_imports_point_down():
    upward = []
    for path in FILES:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for parts, _ in imports(path):
            if parts[0] == "sktime_mintit":
                other = parts[1] if len(parts) > 1 else "__init__"
                if HEIGHT[other] > HEIGHT[own]:
                    upward.append((path.name, other))
            elif own == "core" and parts[0] in ("pandas", "sktime", "sklearn"):
                upward.append((path.name, parts[0]))
    assert not upward


def test_private_names_of_sktime_are_in_one_module():
    private = re.compile(
        r"\._(check_X_y|check_fh|convert_output|forecaster|cutoff|fh|y_metadata|steps"
        r"|get_columns|get_varnames|check_steps|is_vectorized|forecaster_index)"
        r"\b(?! import)"
    )
    found = []
    for path in set(FILES) - {PACKAGE / "_sktime.py"}:
        found += [(path.name, x) for x in private.findall(path.read_text("utf-8"))]
        for parts, names in imports(path):
            if parts[0] == "sktime" and any(x[0] == "_" for x in parts + names):
                found.append((path.name, parts))
    assert not found


def test_a_private_name_that_is_gone_is_reported():
    with pytest.raises(ImportError, match="private part of sktime.*_gone.*pip install"):
        _sktime._private("forecasting.base", "BaseForecaster", "_gone")

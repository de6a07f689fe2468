"""How the fitted pipelines of earlier formats are opened."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from .._storage import Fields, migration, retired
from ..frames._forms import Form
from ._reconciled_models import ReconciledModels
from ._sktime_reconcilers import SktimeReconciledModels
from ._steps import OuterSteps, find_reconciler, forecaster_place
from .temporal._models import TemporalModels

retired("PlainRoute", "OwnRoute", "SktimeRoute", "TemporalRoute", "Frequencies")


def _object(cls: Any, **fields: Any) -> Any:
    result = cls.__new__(cls)
    vars(result).update(fields)
    return result


@migration("ReconciledPipeline", 1)
def _from_format_1(fields: Fields) -> Fields:
    """Format 1 held the view of an sktime reconciler in the pipeline."""
    view, wanted = fields.pop("_view", None), fields.pop("_wanted", None)
    if view is not None:
        fields["_route"] = SimpleNamespace(view=view, wanted=wanted)
    return fields


@migration("ReconciledPipeline", 2)
def _from_format_2(fields: Fields) -> Fields:
    """Format 2 held all that was fitted in one object, of four possible classes."""
    old = getattr(fields.pop("_route", None), "__dict__", {})
    if fields.get("_state") != "fitted":
        return fields
    steps = fields["steps_"]
    found, last = find_reconciler(steps), forecaster_place(steps)
    if found is None or not fields.get("_hierarchical"):
        outer = OuterSteps(
            steps[:last], steps[last + 1 :], *map(fields.get, ["_y", "_X"])
        )
        return fields | {"_outer": outer, "_models": None}
    parts = {"reconciler": found[1], "base": steps[last][1]}
    if "view" in old:
        parts |= {"view": old["view"], "wanted": old["wanted"]}
        models = _object(SktimeReconciledModels, **parts)
    elif "frequencies" in old:
        parts = vars(old["frequencies"]) | {"related": old["related"]}
        parts["blocks"] = parts.pop("lower")
        models = _object(TemporalModels, **parts, informs_blocks=False)
    else:
        models = ReconciledModels(**parts)
    form = old.get("wide") or Form("single" if old.get("single") else "panel")
    return fields | {
        "_outer": OuterSteps(steps[: found[0]], steps[last + 1 :]),
        "_models": models,
        "_form": replace(form, polars=old.get("polars")),
    }

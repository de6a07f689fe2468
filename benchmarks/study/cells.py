"""The cells of the simulation study, and how many repetitions each is to get."""

from pathlib import Path

from sktime_mintit.study._base_forecasts import Cell
from sktime_mintit.study._models import MODELS
from sktime_mintit.study._scenarios import SCENARIOS

SEED = 1
_REPETITIONS = {"ETS": 1000, "ARIMA": 100, "GPR": 200}

CELLS = [
    Cell(scenario, model, length, SEED)
    for model in MODELS
    for scenario, spec in SCENARIOS.items()
    for length in spec.lengths
]


def aim(cell: Cell) -> int:
    repetitions = _REPETITIONS[cell.model]
    return max(10, repetitions // 20) if cell.scenario == "large" else repetitions


def n_stored(folder: Path) -> int:
    """Count the repetitions from the first up to the first that is absent."""
    count = 0
    while (folder / f"{count}.npz").exists():
        count += 1
    return count

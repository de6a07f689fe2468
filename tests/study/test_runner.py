import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sktime_mintit import GPRForecaster, MinTitReconciler, reconcile
from sktime_mintit.study import _base_forecasts, run_study, simulate
from sktime_mintit.study.__main__ import _main
from sktime_mintit.study._base_forecasts import fit_series
from sktime_mintit.study._scoring import jackknife_error, rmse_changes

COLUMNS = ["scenario", "model", "T", "horizon", "level", "method", "rmse_change_pct"]


@pytest.fixture
def fitted(monkeypatch):
    """List the repetitions whose base models get fitted."""
    repetitions, fit = [], _base_forecasts.fit_repetition

    def record(cell, repetition):
        repetitions.append(repetition)
        return fit(cell, repetition)

    monkeypatch.setattr(_base_forecasts, "fit_repetition", record)
    return repetitions


@pytest.mark.parametrize(
    "scenario, length, horizons, middle_levels",
    [
        ("correlation", 15, ["1", "1:2", "1:4"], 2),
        ("seasonality", 60, ["1", "1:4", "1:8"], 2),
        ("degenerate", 30, ["1", "1:2", "1:4"], 2),
        ("lengths", 120, ["1", "1:3", "1:6"], 2),
        ("large", 60, ["1", "1:3", "1:6"], 3),
    ],
)
def test_tables_are_spelled_like_the_papers(scenario, length, horizons, middle_levels):
    table = run_study(scenario, "GPR", length, reps=1)
    middle = [f"level_{depth + 1}" for depth in range(middle_levels)]
    assert list(table) == [*COLUMNS, "se"]
    assert list(table["horizon"].unique()) == horizons
    assert list(table["level"].unique()) == ["top", *middle, "bottom", "average"]
    assert np.isfinite(table["rmse_change_pct"]).all()
    assert table["se"].isna().all()
    leaves = table.query("level == 'bottom' and method == 'BU'")
    assert_allclose(leaves["rmse_change_pct"], 0, atol=1e-9)


def test_a_figure_can_be_retraced_with_the_public_tools():
    squares = 0
    for repetition in range(2):
        y = simulate("degenerate", 15, seed=5, repetition=repetition)
        is_test = y.index.get_level_values("time") >= pd.Period("2002Q4")
        forecaster = GPRForecaster().fit(y[~is_test])
        base = forecaster.predict([1, 2])
        residuals = y[~is_test] - forecaster.predict(np.arange(-10, 1))
        local = MinTitReconciler(cov="local", missing="complete")
        both = pd.concat([base, reconcile(base, local, residuals)], axis=1)
        errors = both.sub(y["value"].reindex(both.index), axis=0)
        squares += (errors**2).groupby(level=[0, 1, 2]).sum()
    depths = [3 - key.count("__total") for key in squares.index]
    before, after = squares.groupby(np.array(depths)).sum().to_numpy().T

    table = run_study("degenerate", "GPR", 15, reps=2, seed=5)
    found = table.query("method == 'MinTit_l' and horizon == '1:2'")["rmse_change_pct"]
    ratios = np.sqrt(np.r_[after / before, after.sum() / before.sum()])
    assert_allclose(found, 100 * (ratios - 1), atol=1e-6)


def test_standard_errors_match_the_spread_between_studies():
    rng = np.random.default_rng(0)
    studies = [
        rmse_changes(rng.normal(size=(50, 2, 3)) ** 2, [0, 1, 1]) for _ in range(4000)
    ]
    spread = np.std([estimate for estimate, _ in studies], axis=0)
    claimed = np.mean([jackknife_error(left_out) for _, left_out in studies], axis=0)
    assert_allclose(claimed, spread, rtol=0.05)
    # The ratio of two RMSEs of n normal errors each has a variance of about 1 / n.
    assert_allclose(claimed[0], 100 / np.sqrt([50, 100, 150]), rtol=0.05)


def test_a_run_resumes_and_gives_the_same_numbers(tmp_path, fitted):
    run_study("smoothing", "GPR", 15, reps=2, store=tmp_path)
    resumed = run_study("smoothing", "GPR", 15, reps=4, store=tmp_path)
    assert fitted == [0, 1, 2, 3]
    assert_frame_equal(resumed, run_study("smoothing", "GPR", 15, reps=4))


def test_other_studies_do_not_take_up_stored_forecasts(tmp_path, fitted, monkeypatch):
    settings = {"scenario": "smoothing", "model": "GPR", "length": 15, "seed": 1}
    for change in ({}, {"seed": 2}, {"length": 16}, {"scenario": "correlation"}):
        run_study(**settings | change, reps=1, store=tmp_path)
    monkeypatch.setattr(
        "sktime_mintit.study._base_forecasts.default_lags", lambda *_: 3
    )
    run_study(**settings, reps=1, store=tmp_path)
    assert fitted == [0] * 5


def test_workers_do_not_change_the_output(tmp_path, capsys):
    options = "--scenario smoothing --model GPR --length 15 --reps 4 --out"
    arguments = options.split()
    one, two = tmp_path / "one.csv", tmp_path / "two.csv"
    _main([*arguments, str(one), "--jobs", "1"])
    assert "4/4" in capsys.readouterr().err
    command = [sys.executable, "-m", "sktime_mintit.study", *arguments, str(two)]
    subprocess.run([*command, "--jobs", "2"], check=True, capture_output=True)
    assert one.read_text() == two.read_text()
    assert pd.read_csv(one).shape == (90, 8)
    assert len(list(tmp_path.glob("one.csv.store/*/*.npz"))) == 4


@pytest.mark.parametrize("model, n_startup", [("ETS", 0), ("ARIMA", 4)])
@pytest.mark.peers("statsforecast")
def test_residuals_hold_no_start_up_values(model, n_startup):
    signal = 1e4 + np.resize([30, -10, 20, -40], 28)
    y = signal[:24] + np.random.default_rng(0).normal(size=24)
    forecasts, residuals = fit_series(model, y, 4, 4)
    assert_allclose(forecasts, signal[24:], atol=3)
    assert np.isnan(residuals).tolist() == [t < n_startup for t in range(24)]
    assert np.nanmax(np.abs(residuals)) < 5


def test_absent_statsforecast_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsforecast.models", None)
    with pytest.raises(ImportError, match=r"sktime-mintit\[fast\]"):
        run_study("smoothing", "ETS", 15, reps=1)


@pytest.mark.parametrize(
    "extra, message",
    [
        ("--length 11", "`length` must be an integer of 12"),
        ("--scenario lengths", "length must be 120"),
        ("--reps 0", "`reps` must be"),
        ("--seed -1", "`seed` must be"),
        ("--jobs 0", "n_jobs"),
        ("--out absent/results.csv", "create the folder"),
        ("--out .", "is a folder"),
    ],
)
def test_bad_commands_fail_before_any_work(
    extra, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    command = f"--scenario smoothing --model GPR --length 15 --out r.csv {extra}"
    with pytest.raises(SystemExit, match="2"):
        _main(command.split())
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())

import numpy as np
import pytest
from sktime.forecasting.ets import AutoETS

from sktime_mintit import AutoReconciler, MinTShrink, PooledGPForecaster
from sktime_mintit.__main__ import main
from sktime_mintit.datasets import load_us_employment


def test_the_demo_prints_what_a_pipeline_gives(capsys):
    main([])
    printed = capsys.readouterr()
    assert "21/21" in printed.err and "Bureau of Labor Statistics" in printed.out

    y = load_us_employment(months=30)
    train = y[y.index.get_level_values("month") < "2015-07"]
    pipe = (MinTShrink() * AutoETS(auto=True)).fit(train, fh=np.arange(1, 7))
    pooled = (AutoReconciler() * PooledGPForecaster()).fit(train, fh=np.arange(1, 7))
    base, *reconciled = (
        np.sqrt(((f - y) ** 2)["jobs"].groupby(level=[0, 1, 2, 3]).mean()).mean()
        for f in (pipe.forecaster_.predict(), pipe.predict(), pooled.predict())
    )
    for name, error in zip(("MinTShrink", "Auto * Pooled"), reconciled, strict=True):
        (line,) = (x for x in printed.out.splitlines() if x.startswith(name))
        assert line.split()[-1].rstrip("*") == f"{error / base - 1:+.1%}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--window", "3"], "at least 10"), (["--folds", "50"], "the data has 120")],
)
def test_bad_options(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err

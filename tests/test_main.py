import numpy as np
import pytest
from sktime.forecasting.ets import AutoETS

from sktime_mintit import AutoReconciler, MinTShrink, PooledGPForecaster
from sktime_mintit.__main__ import main
from sktime_mintit.datasets import load_us_employment


def test_the_demo_prints_what_a_pipeline_gives(capsys):
    main(["--folds", "1"])
    printed = capsys.readouterr()
    assert not printed.err and "Bureau of Labor Statistics" in printed.out
    assert max(map(len, printed.out.splitlines())) <= 80

    y = load_us_employment(months=30)
    train = y[y.index.get_level_values("month") < "2015-07"]
    pipe = (MinTShrink() * AutoETS(auto=True)).fit(train, fh=np.arange(1, 7))
    pooled = (AutoReconciler() * PooledGPForecaster()).fit(train, fh=np.arange(1, 7))
    base, *reconciled = (
        np.sqrt(((f - y) ** 2)["jobs"].groupby(level=[0, 1, 2, 3]).mean()).mean()
        for f in (pipe.forecaster_.predict(), pipe.predict(), pooled.predict())
    )
    places = (" MinTShrink", 0), (" AutoReconciler", 1)
    for (name, model), error in zip(places, reconciled, strict=True):
        line = [x for x in printed.out.splitlines() if x.startswith(name)][model]
        assert line.split()[-1].rstrip("*") == f"{error / base - 1:+.1%}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--window", "3"], "at least 10"), (["--folds", "50"], "the data has 120")],
)
def test_bad_options(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err

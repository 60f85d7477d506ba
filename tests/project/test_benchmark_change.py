"""The peers and the scores of the benchmark of change, and a short run of it."""

import sys
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

ROOT = Path(__file__).resolve().parents[2]
if not (ROOT / "benchmarks").is_dir():
    pytest.skip("the benchmarks are not part of this copy", allow_module_level=True)

# Last, so that an installed package comes before the sources beside the benchmarks.
sys.path.append(str(ROOT))

from benchmarks.change import bayesian, methods, streams, study, tables  # noqa: E402
from benchmarks.change.__main__ import PEERS, main  # noqa: E402
from benchmarks.common import command  # noqa: E402

pd = pytest.importorskip("pandas")


def test_the_bayesian_posterior_agrees_with_a_sum_over_segmentations():
    x, hazard = np.array([0.3, -0.5, 0.1, 4.0, 3.2, 3.9]), 0.2

    def evidence(segment):
        # Under the prior, a segment is multivariate t with 2 degrees of freedom.
        n = len(segment)
        return stats.multivariate_t.pdf(segment, np.zeros(n), np.eye(n) + 1, df=2)

    expected = np.zeros(len(x))
    for breaks in product([False, True], repeat=len(x) - 1):
        edges = [0, *(1 + np.flatnonzero(breaks)), len(x)]
        prior = np.where(breaks, hazard, 1 - hazard).prod()
        likelihood = np.prod([evidence(x[a:b]) for a, b in pairwise(edges)])
        expected[(len(x) - edges[-2]) % len(x)] += prior * likelihood
    detector = bayesian.BayesianDetector(hazard)
    lengths = [detector.update(value) for value in x]
    assert_allclose(np.exp(detector.log_proba[: len(x)]), expected / expected.sum())
    assert lengths[-1] == expected.argmax() == 3


def test_the_running_median_uses_the_latest_observed_rows():
    walk = methods.running_median(np.array([1, 5, np.nan, 2, 9, 0]), window=3)
    assert_array_equal(walk.quantiles[:, 1], [np.nan, 1, 3, 3, 2, 5])


def test_a_restarted_model_keeps_the_rows_that_its_detector_names():
    y = np.random.default_rng(0).normal(size=100)
    y[10], y[60] = np.nan, 1000
    walk = methods.restarted(y, lambda: lambda error: 7 if error == methods.CLIP else 0)
    assert walk.alarms == [60]
    for row, first in ((1, 0), (60, 0), (61, 54), (99, 54)):
        assert_allclose(walk.quantiles[row], np.nanquantile(y[first:row], methods.LEVELS))


@pytest.mark.parametrize("name", ["Level +30", "Scale 30"])
@pytest.mark.parametrize("method", ["Ours, 1 state", "ADWIN", "Page-Hinkley", "Bayesian"])
def test_a_large_break_is_reported_without_looking_ahead(method, name):
    if method in ("ADWIN", "Page-Hinkley"):
        pytest.importorskip("river")
    stream = streams.simulated(1800, 1)[name][0]
    walk, grid = methods.METHODS[method]
    with command.quiet():
        whole, part = (walk(y, **grid[-1]) for y in (stream.y, stream.y[:1210]))
    assert 1200 <= whole.alarms[0] < 1400
    assert_array_equal(whole.quantiles[:1210], part.quantiles)


def test_each_change_takes_one_alarm_and_the_rest_are_false():
    changes = [100, 500, 520, 1000, 1500]
    found = study.match([50, 130, 499, 530, 1040, 1050, 1801], changes, n_rows=2000)
    assert_array_equal(found.lasting, [10, 40, np.nan])
    assert_array_equal(found.brief, [np.nan])
    assert (found.n_false, found.n_rows) == (3, 1800)


def test_forecast_errors_leave_out_the_first_rows_and_the_gaps():
    stream = streams.Stream(np.array([50, 2, np.nan, 0]), first_scored=1)
    errors = study.forecast_errors(stream, np.tile([-1.0, 0, 1], (4, 1)))
    assert_allclose(errors, [1, (0.3 + 1 + 0.9 + 0.1 + 0 + 0.1) / 6])


def test_alarms_and_forecasts_each_take_their_best_setting():
    def score(delay, n_false, loss):
        return study.Score(study.Alarms([delay], [], n_false, 1000), loss, loss)

    settings = [score(1, 2, 0.5), score(np.nan, 0, 2), score(30, 0, 1), score(20, 0, 1)]
    scores = {("peer", i): one for i, one in enumerate(settings)} | {("other", 0): score(0, 0, 0)}
    assert tables.best_for_alarms([scores], "peer") == ("peer", 3)
    assert tables.best_for_forecasts([scores], "peer") == ("peer", 0)


@pytest.fixture
def folder(tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(700)
    value = np.where(rows == 9, -1, rng.normal(100, 1, 700) + 50 * (rows >= 450))
    for name, table in (
        ("latency", {"value": value, "change": (rows == 450).astype(int)}),
        ("markets", {"return": rng.normal(size=700)}),
    ):
        (tmp_path / name).mkdir()
        pd.DataFrame(table).to_csv(tmp_path / name / "a.csv", index=False)
    return tmp_path


def test_a_trace_is_read_with_its_lost_probes_and_its_changes(folder):
    (trace,) = streams.latency(folder / "latency")
    assert (np.flatnonzero(np.isnan(trace.y)).tolist(), trace.changes) == ([9], (450,))
    with pytest.raises(ValueError, match="named value and change"):
        streams.latency(folder / "markets")


@pytest.mark.parametrize("with_data", [False, True])
def test_the_command_writes_the_tables_of_its_page(with_data, folder, capsys):
    for package in (*PEERS, "matplotlib"):
        pytest.importorskip(package)
    main(["--quick", "--write", str(folder / "out"), *["--data", str(folder)] * with_data])
    page = (ROOT / "docs" / "benchmarks" / "change.rst").read_text(encoding="utf-8")
    included = {line.rpartition("/")[2] for line in page.splitlines() if "include::" in line}
    expected = {name for name in included if with_data or "latency" not in name}
    assert {path.name for path in (folder / "out").iterdir()} == expected
    assert "nan" not in capsys.readouterr().out.split()

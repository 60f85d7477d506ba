"""The guide's recipes do what it says, and the benchmark of them measures them fairly."""

import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes

ROOT = Path(__file__).resolve().parents[2]
if not (ROOT / "benchmarks").is_dir():
    pytest.skip("the benchmarks are not part of this copy", allow_module_level=True)
sys.path.append(str(ROOT))

from benchmarks.common import baskets, command  # noqa: E402
from benchmarks.decisions import methods  # noqa: E402
from benchmarks.recipes import __main__ as recipes  # noqa: E402
from benchmarks.recipes import stages, value_at_risk  # noqa: E402

pd = pytest.importorskip("pandas")


def run_recipe(page, heading, **inputs):
    """Run a page's first code block, replace some of its variables, and run a section's block."""
    text = (ROOT / "docs" / "guide" / page).read_text(encoding="utf-8")
    pattern = re.compile(r"^\.\. code-block:: python\n((?:\n|   .*\n)+)", re.MULTILINE)
    namespace = {"np": np}
    exec(textwrap.dedent(pattern.search(text)[1]), namespace)
    namespace.update(inputs)
    exec(textwrap.dedent(pattern.search(text, text.index(f"\n{heading}\n-"))[1]), namespace)
    return namespace


def test_a_signal_keeps_a_wandering_column_from_deciding_the_regime():
    recipe = run_recipe("regimes.rst", "A few mixed columns")
    frame = recipe["frame"].assign(spread=np.random.default_rng(1).normal(size=3000).cumsum())
    with command.quiet():
        model = clone(recipe["model"]).fit(frame)
        default = clone(model).set_params(signal="auto").fit(frame)
    states = make_regimes(3000, random_state=0)[1]
    assert np.mean(model.decode(frame) == states) > 0.9
    assert 0.3 < np.mean(default.decode(frame) == states) < 0.7


def test_outliers_take_the_label_of_their_neighbours_until_they_are_masked():
    recipe = run_recipe("regimes.rst", "Labels on outliers")
    expected = np.repeat([0, 1, 0, 1], 250)
    assert_array_equal(recipe["decoded"], expected)
    expected[300:304] = -1
    assert_array_equal(recipe["masked"][290:320], expected[290:320])
    assert np.mean(recipe["masked"] == expected) > 0.995


def test_the_bull_and_bear_recipe_is_the_benchmarks_and_calls_2020_before_the_low():
    prices = pytest.importorskip("skfolio.datasets").load_sp500_index()
    returns = baskets.log_returns(prices).set_axis(["index"], axis=1)
    recipe = run_recipe("regimes.rst", "Bull and bear markets", returns=returns)
    options = methods.OURS[methods.BULL_AND_BEAR].options | {"order_by": ("mean", "risk")}
    assert recipe["model"].get_params() == RobustElliottHMM(**options).get_params()
    bear = pd.Series(recipe["bear"], recipe["features"].index)
    assert not bear["2020-01":"2020-02-19"].any()
    assert bear["2020-03-13":"2020-03-23"].all()
    assert bear["2008-09":"2009-02"].all()


def test_a_portfolios_value_at_risk_is_the_benchmarks_and_is_breached_at_its_rate():
    recipe = run_recipe("risk.rst", "A portfolio's value at risk")
    assert recipe["backtest"].n_observed.item() == 2000
    assert recipe["backtest"].kupiec_pvalue.item() > 0.01
    measured = value_at_risk.own_quantiles(recipe["portfolio"][:, 0], 1)
    assert_allclose(recipe["walk"].forecast_quantiles[:, 0, 0], measured)


def test_a_start_from_equal_slices_finds_the_stages():
    recipe = run_recipe("knowledge.rst", "Stages whose means are unknown")
    assert np.mean(recipe["slices"] == recipe["stage"]) < 0.92
    assert np.mean(recipe["path"] == recipe["stage"]) > 0.98
    assert_allclose(recipe["model"].means_[:, 0], [2, 5, 0], atol=0.2)


def test_a_portfolio_holds_the_assets_that_a_row_has():
    X = np.array([[1, 2, 6], [np.nan, 2, 6]])
    assert_allclose(baskets.equal_weights(X), [[1 / 3] * 3, [0, 0.5, 0.5]])
    assert_allclose(baskets.portfolio_return(X), [3, 4])


def test_the_historical_simulation_equals_that_from_pandas():
    y = pd.Series(np.random.default_rng(0).normal(size=300))
    expected = y.rolling(100).quantile(0.01).shift()
    assert_allclose(value_at_risk.historical_quantiles(y.to_numpy(), 100), expected)


def test_the_joint_quantile_is_near_the_true_one_and_does_not_look_ahead():
    shape = np.array([[1, 0.5], [0.5, 4]])
    X = stats.multivariate_t(shape=shape, df=5).rvs(3000, random_state=0)
    limits = value_at_risk.joint_quantiles(X, 2000)
    assert limits[2000:].mean() == pytest.approx(stats.t.ppf(0.01, 5) * shape.mean() ** 0.5, 0.1)
    X[2500:] *= 10
    assert_array_equal(value_at_risk.joint_quantiles(X, 2000)[:2501], limits[:2501])


def test_clusters_are_numbered_in_the_order_of_time():
    X = np.repeat([2.0, 9, -4, 5], [5, 20, 10, 5])[:, None]
    assert_array_equal(stages.clusters(X, 4), np.repeat(range(4), [5, 20, 10, 5]))


def test_the_command_reads_a_folder_and_writes_its_tables(tmp_path, capsys):
    for package in (*recipes.PEERS, "matplotlib"):
        pytest.importorskip(package)
    with pytest.raises(SystemExit):
        recipes.main(["--quick", "--data", str(tmp_path)])
    assert "has none of the files" in capsys.readouterr().err

    for folder in ("baskets", "labelled"):
        (tmp_path / folder).mkdir()
    X = 100 * make_regimes(1200, random_state=0)[0] + np.random.default_rng(0).normal(
        size=(1200, 4)
    )
    days = pd.bdate_range("2001", periods=len(X), name="date")
    pd.DataFrame(X, days).to_csv(tmp_path / "baskets" / "alloc4.csv")
    label = np.repeat([0, 1, 0], [60, 120, 120])
    recording = pd.DataFrame({"x": np.random.default_rng(0).normal(10 * label), "label": label})
    recording.to_csv(tmp_path / "labelled" / "valve.csv", index=False)
    recipes.main(["--quick", "--data", str(tmp_path), "--write", str(tmp_path)])

    written = {path.stem: path.read_text(encoding="utf-8") for path in tmp_path.glob("*.rst")}
    tables = ("mixed", "coverage", "states", "stages", "environment")
    assert written.keys() == {f"recipes_{table}" for table in tables}
    assert not any(" nan" in text for text in written.values())
    assert all("Stocks, bonds, gold, oil" in written[f"recipes_{table}"] for table in tables[:3])
    assert re.search(r"valve +3 +1\.00 .* 0\.80\n", written["recipes_stages"])

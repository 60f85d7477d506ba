"""The benchmarks' metrics against cases worked by hand, and a short run of each command."""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"
if not BENCHMARKS.is_dir():
    pytest.skip("the benchmarks are not part of this copy", allow_module_level=True)

# The benchmarks are scripts that import their neighbours, and no package.
sys.path.insert(0, str(BENCHMARKS))
try:
    import cache
    import cases
    import gaussian
    import measure
    import methods
    import metrics
    import peers
    import report
    import study
    import summary
    import tables
finally:
    sys.path.remove(str(BENCHMARKS))


def run(command, *args):
    result = subprocess.run(
        [sys.executable, BENCHMARKS / f"{command}.py", *args],
        capture_output=True,
        encoding="utf-8",
        env={**os.environ, "PYTHONUTF8": "1"},
    )
    assert result.returncode == 0, result.stderr
    assert tables.machine() in result.stdout
    return result.stdout


def test_table_layout():
    assert tables.rst_table(["Name", "x"], [["a", 1.25], ["", 7]]).splitlines() == [
        "====  ====",
        "Name     x",
        "====  ====",
        "a     1.25",
        "..       7",
        "====  ====",
    ]


def test_balanced_accuracy_weighs_states_alike():
    states, labels = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 0, 0, 1, 1, 0])
    assert metrics.balanced_accuracy(states, labels) == (3 / 4 + 1 / 2) / 2


def test_labels_are_matched_for_balanced_accuracy():
    states = np.array([0, 0, 1, 2])
    assert_array_equal(metrics.match_labels(states, (states + 1) % 3, 3), states)
    # Keeping these names gets more rows right, but none of the rare state.
    states, labels = np.array([0, 0, 0, 0, 1]), np.array([0, 0, 0, 1, 0])
    assert_array_equal(metrics.match_labels(states, labels, 2), 1 - labels)


@pytest.mark.parametrize(
    ("labels", "delay"),
    [
        ("00 11111 0000 1", 0),
        ("00 00111 1000 0", (2 + 1) / 2),
        ("00 10101 0000 0", (4 + 0) / 2),
        ("11 11111 1111 1", (0 + 4) / 2),
    ],
)
def test_switch_delay(labels, delay):
    states, labels = (
        np.array([*text.replace(" ", "")], int) for text in ("00 11111 0000 1", labels)
    )
    assert metrics.switch_delay(states, labels, cap=4, hold=2) == delay


def test_parameter_errors_ignore_the_order_of_states():
    truth = gaussian.regimes([0, 10], [1, 2], [10, 5], n_features=2)
    fitted = gaussian.regimes([11, 0], [2, np.exp(0.3)], [2.5, 10], n_features=2)
    assert_allclose(metrics.parameter_errors(truth, fitted), np.array([0.5, 0.3, 0.2]) / 2**0.5)


@pytest.mark.parametrize("df", [None, 5])
def test_forward_agrees_with_a_sum_over_paths(df):
    model = gaussian.regimes([0, 1], [1, 2], [10, 3])
    X, missing = np.array([[0.1], [6.0], [50.0], [-0.5]]), np.array([False, False, True, False])
    noise = stats.norm() if df is None else stats.t(df, scale=np.sqrt(3 / 5))
    density = np.where(missing[:, None], 1, noise.pdf((X - [0, 1]) / [1, 2]) / [1, 2])
    joint = np.zeros((4, 2))
    for t in range(4):
        for path in product(range(2), repeat=t + 1):
            moves = model.transmat[list(path[:-1]), list(path[1:])].prod()
            joint[t, path[-1]] += moves * density[range(t + 1), path].prod() / 2
    labels, likelihood = gaussian.forward(model, X, missing, df)
    assert_array_equal(labels, joint.argmax(axis=1))
    assert_allclose(likelihood, np.log(joint[-1].sum()) / 4)


def test_the_mad_cut_off_removes_much_of_a_crisis():
    reference = np.array([[-1.0], [0.0], [1.0]])  # 4 MAD is 4 * 1.4826 = 5.93.
    assert peers.beyond_mads(np.array([[5.9], [-6.0]]), reference).tolist() == [False, True]
    X, states = cases.CRISIS.sample(20_000, 0)
    assert 0.4 < peers.beyond_mads(X, X)[states == 1].mean() < 0.6


def test_training_test_and_tuning_rows_are_separate():
    series = [*cases.BASE.draw(0), *cases.BASE.draw(1), *cases.BASE.draw(0, tuning=True)]
    rows = np.vstack([part.clean for part in series])
    assert len(np.unique(rows)) == len(rows)


@pytest.mark.parametrize("name", ["hmmlearn", "statsmodels"])
def test_parameters_are_read_correctly_from_peers(name):
    pytest.importorskip(name)
    truth = gaussian.regimes([0, 8], [1, 2], [20, 4])
    X, _ = truth.sample(1500, 0)
    if name == "hmmlearn":
        fitted = gaussian.Parameters.of(peers.best_hmmlearn(X, 2))
    else:
        fitted = peers.fit_statsmodels(X, 2, n_searches=2)
    assert max(metrics.parameter_errors(truth, fitted)) < 0.08


def test_best_hmmlearn_passes_over_failed_starts(monkeypatch):
    pytest.importorskip("hmmlearn")
    fit, (X, _) = peers.fit_hmmlearn, cases.VOLATILITY.sample(300, 0)

    def fit_only_the_third(X, n_states, seed, implementation):
        if seed != 2:
            raise ValueError("underflow")
        return fit(X, n_states, seed, implementation)

    monkeypatch.setattr(peers, "fit_hmmlearn", fit_only_the_third)
    assert peers.best_hmmlearn(X, 2).random_state == 2
    with pytest.raises(peers.FitError, match="None of 2 starts"):
        peers.best_hmmlearn(X, 2, n_starts=2)


@pytest.mark.parametrize("features", peers.JUMP_FEATURES)
def test_jump_labels_use_no_later_row(features):
    pytest.importorskip("jumpmodels")
    X, _ = gaussian.regimes([0, 2], [1, 3], [20, 20]).sample(400, 0)
    whole, part = (peers.jump_labels(X, rows, 2, 0.3, features, 1) for rows in (X, X[:150]))
    assert len(set(part)) == 2
    assert_array_equal(whole[:150], part)


def test_a_failed_fit_scores_worst():
    def collapsed(case, train, test, seed):
        return test.states, gaussian.regimes([0, 0], [0, 1], [5, 5])

    case = cases.QUICK_CASES[1]
    failed, oracle = (study.score(m, case, *case.draw(0), 0) for m in (collapsed, methods.oracle))
    assert [failed[key] for key in ("failed", "accuracy", "regret")] == [1, 50, np.inf]
    assert [oracle[key] for key in ("failed", "regret")] == [0, 0]


def test_summaries():
    # The bootstrap error of this mean is 10 / sqrt(100).
    assert summary.describe(np.tile([40.0, 60.0], 50), "accuracy") == "50.0 (1.0)"
    assert summary.describe(np.array([1, 2, np.inf]), "regret") == "2.0 (>999)"


def test_a_peer_is_bold_only_where_it_wins(capsys):
    # The gain is far smaller than the spread, so only a paired comparison finds it.
    ours = np.arange(10.0, 90, 8)
    runs = {"robust": ours, "hmmlearn": ours + 1, "statsmodels": ours[::-1] + 1}
    results = {(name, "clean"): {"accuracy": v, "regret": v} for name, v in runs.items()}
    report.print_by_case(results, "accuracy", list(runs), [cases.CLEAN])
    row = capsys.readouterr().out.splitlines()[5]
    assert [cell.startswith("**") for cell in row.split()[1::2]] == [False, True, False]
    report.print_by_case(results, "regret", list(runs), [cases.CLEAN])
    assert "**" not in capsys.readouterr().out


def test_cache_computes_again_only_on_refresh(tmp_path):
    compute = iter(range(5)).__next__
    calls = [("a", False), ("a", False), ("b", False), ("a", True), ("a", False)]
    assert [cache.cached(tmp_path, key, compute, new) for key, new in calls] == [0, 0, 1, 2, 2]


def test_traced_memory_is_the_peak():
    assert measure.traced_mb(lambda: np.ones(1_000_000).sum()) == pytest.approx(8, abs=0.1)


def test_simulation_command(tmp_path):
    pytest.importorskip("matplotlib")
    output = run("simulation", "--quick", "--cache", tmp_path, "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    for name in methods.GROUPS["ours"]:
        rows = [line for line in output.splitlines() if line.lstrip("`").startswith(name)]
        assert [row.split()[-1] for row in rows] == ["0/2", "0/2"]


def test_speed_command():
    pytest.importorskip("hmmlearn")
    output = run("speed", "--quick")
    for text in (
        "hmmlearn log",
        "Time per row",
        "tracemalloc",
        "Warm-up",
        "2 threads",
        "walk_forward",
    ):
        assert text in output


def test_long_stream_command():
    rows = [
        line.split() for line in run("long_stream", "--quick").splitlines() if line[:1].isdigit()
    ]
    assert [row[0] for row in rows] == ["10,000", "30,000", "100,000", "200,000"]
    assert max(map(float, rows[-1][-3:])) < 5


def test_real_series_command():
    pytest.importorskip("skfolio")
    pytest.importorskip("hmmlearn")
    (row,) = [
        line.split() for line in run("real_series", "--quick").splitlines() if "SP500" in line
    ]
    assert min(map(float, row[-2:])) > 0


def test_memory_schedule_command():
    pytest.importorskip("skfolio")
    rows = [line.split() for line in run("memory_schedule", "--quick").splitlines()]
    regrets = {row[0]: float(row[-1]) for row in rows if row[:1] in (["250"], ["None"])}
    assert regrets["250"] > regrets["None"] > 0

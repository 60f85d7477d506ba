"""What the example on recessions says is what it shows."""

import runpy
from pathlib import Path

import pytest

plt = pytest.importorskip("matplotlib.pyplot")
pytest.importorskip("statsmodels")

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "plot_recessions.py"


def test_only_the_robust_recessions_survive_the_shock(monkeypatch, capsys):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    try:
        script = runpy.run_path(str(EXAMPLE), run_name="__main__")
    finally:
        plt.close("all")
    assert "expected duration" in capsys.readouterr().out

    found, recession = script["found"], script["recession"]
    assert not found.pop(("classical", "with a shock"))[recession].any()
    assert len(found) == 3
    for called in found.values():
        assert called[recession].mean() > 0.8
        assert called[~recession].mean() < 0.1
    outliers = script["estimators"]["robust"].outlier_proba(script["shocked"], restart=True)
    assert list(script["growth"].index[outliers > 0.99].astype(str)) == ["1995Q2", "1995Q3"]

"""The choice of p in the automatic decay (1 - k/n)**p, beside fixed half-lives.

Real series drift and reward a short memory; simulated ones do not and reward a long one.
"""

import argparse
from typing import Any

import numpy as np
from peers import quiet
from real_series import load_series, score_online
from tables import machine, print_table

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm._model.settings import AUTO_POWER, Settings
from sklearn_robhmm.datasets import make_regimes


def with_power(power: float) -> RobustElliottHMM:
    """The default estimator with another p, which is not a public parameter."""

    class Variant(RobustElliottHMM):
        def _settings(self, n_features: int) -> Settings:
            return super()._settings(n_features)._replace(auto_power=power)

    return Variant(random_state=0)


def regret(model: Any, n_features: int, n_runs: int) -> float:
    """Median log-likelihood lost on new rows against the true parameters, after 4,000 rows."""
    truth = {
        "means": np.zeros((2, n_features)),
        "covariances": [0.3 + 0.7 * np.eye(n_features), 4 * (0.6 + 0.4 * np.eye(n_features))],
        "transmat": [[0.99, 0.01], [0.03, 0.97]],
    }
    losses = []
    for run in range(n_runs):
        X = make_regimes(24_000, **truth, random_state=run)[0]
        with quiet():
            model.fit(X[:4000])
        learnt = ElliottHMM.from_parameters(model.means_, model.covariances_, model.transmat_)
        losses.append(ElliottHMM.from_parameters(**truth).score(X[4000:]) - learnt.score(X[4000:]))
    return float(np.median(losses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two series and two runs")
    args = parser.parse_args()
    *singles, _, stocks = load_series().values()
    singles, n_runs = (singles[:2], 2) if args.quick else (singles, 100)
    models = {f'"auto", p = {p:g}': with_power(p) for p in sorted({1.0, AUTO_POWER, 3.0, 6.0})}
    models |= {str(h): RobustElliottHMM(half_life=h, random_state=0) for h in (250, 1000, None)}

    def real_scores(model: Any) -> np.ndarray:
        return np.array([score_online(model, X, X) for X in (*singles, stocks)])

    baseline, rows = real_scores(models["None"]), []
    for name, model in models.items():
        gains = 1000 * (real_scores(model) - baseline)
        regrets = [f"{1000 * regret(model, d, n_runs):.1f}" for d in (1, 5)]
        real = (gains[:-1].mean(), gains[:-1].min(), gains[-1])
        rows.append([name, *(f"{gain:+.0f}" for gain in real), *regrets])
    print_table(
        "Millinats a row: gain on real series over never forgetting, and regret on simulated ones.",
        ["half_life", "Mean single", "Worst single", "20 stocks", "Regret, 1", "Regret, 5"],
        rows,
    )
    print(machine())


if __name__ == "__main__":
    main()

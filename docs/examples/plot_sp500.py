"""
S&P 500 regimes, with and without outliers
==========================================

Both estimators learn two regimes from daily S&P 500 returns: first from the returns as they
are, then with 1% of the days replaced by bad ticks. The picture is saved as
``sp500_regimes.png`` in the working folder.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_index

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import plant_outliers
from sklearn_robhmm.plotting import RegimeDisplay

clean = 100 * load_sp500_index().pct_change().dropna()
dirty, planted = plant_outliers(clean, rate=0.01, size=(10, 30), random_state=0)
data = {"clean": clean, "with outliers": dirty}
print(f"{len(clean):,} daily returns in percent, {clean.index[0]:%Y} to {clean.index[-1]:%Y}.")
print(f"{planted.sum()} planted outliers of 10 to 30 standard deviations.")

# %%
# States are sorted by variance, so state 0 is the calmer one. The regimes below are filtered, but
# in-sample: the parameters have seen the whole series.

models, regimes, rows = {}, {}, {}
for name, estimator in {"classical": ElliottHMM, "robust": RobustElliottHMM}.items():
    for case, X in data.items():
        model = models[name, case] = estimator(random_state=0).fit(X)
        labels = regimes[name, case] = model.predict(X, restart=True)
        for state in range(2):
            rows[name, case, state] = {
                "mean": model.means_[state, 0],
                "scale": model.scales_[state, 0],
                "P(stay)": model.transmat_[state, state],
                "share of days": (labels == state).mean(),
            }
parameters = pd.DataFrame(rows).T.rename_axis(["model", "data", "state"])
print(f"\n{parameters.round(3).to_string()}\n")

for name in ("classical", "robust"):
    same = (regimes[name, "clean"] == regimes[name, "with outliers"]).mean()
    print(f"{name}: {same:.1%} of days keep their regime when the outliers are planted")

# %%
# Compare the two panels of each row. A model that spends a state on the outliers has only one
# left for calm and crisis together.

figure, axes = plt.subplots(2, 2, figsize=(14, 7), sharex=True, layout="constrained")
for ax, ((name, case), model) in zip(axes.flat, models.items(), strict=True):
    RegimeDisplay.from_estimator(model, data[case], restart=True, ax=ax)
    low, high = model.scales_[:, 0]
    title = f"{name.capitalize()}, {case}: scales {low:.2f}% and {high:.2f}%"
    ax.set(title=title, xlabel="", ylabel="Daily return (%)")
figure.suptitle("S&P 500 regimes (in-sample)")

path = Path("sp500_regimes.png").resolve()
figure.savefig(path, dpi=120)
print(f"\nSaved {path}")

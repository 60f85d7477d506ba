"""
Pipeline and grid search
========================

Compress twenty stocks into three components, and tune the model that follows their regimes.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.exceptions import RegimeWarning
from sklearn_robhmm.model_selection import walk_forward_score

returns = load_sp500_dataset().pct_change().loc["2000":]
pipeline = Pipeline([("pca", PCA(3, random_state=0)), ("hmm", RobustElliottHMM(random_state=0))])

# %%
# Split with ``TimeSeriesSplit``, so that each test fold follows its training rows. The default
# score is the log density of each test row given those before it, with the parameters frozen.
#
# Tune only the model this way. Scores are densities of the rows that reach it, so they do not
# compare across different scalings or numbers of components in the earlier steps.

cv = TimeSeriesSplit(n_splits=4)
grid = {"hmm__dof": [None, "auto"], "hmm__volatility": ["constant", "dynamic"]}
search = GridSearchCV(pipeline, grid, cv=cv).fit(returns)
for params, score in zip(
    search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True
):
    print(f"{score:.3f} {params}")

# %%
# A model in production keeps learning. ``walk_forward_score`` scores each test row and then
# learns from it, which is the fair test of ``batch_size`` and ``half_life``. A very short memory
# may not hold two regimes apart, and ``fit`` then gives a ``RegimeWarning``, silenced here.

grid = {"hmm__batch_size": [5, 20, 100], "hmm__half_life": [10, 30, 100, 300, 1000]}
with warnings.catch_warnings():
    warnings.simplefilter("ignore", RegimeWarning)
    search = GridSearchCV(pipeline, grid, cv=cv, scoring=walk_forward_score).fit(returns)
print(search.best_params_)

scores = pd.DataFrame(search.cv_results_).pivot(
    index="param_hmm__half_life", columns="param_hmm__batch_size", values="mean_test_score"
)
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
scores.plot(ax=ax, logx=True, marker="o", xlabel="half_life (rows)", ylabel="Log density per row")
ax.legend(title="batch_size")
plt.show()

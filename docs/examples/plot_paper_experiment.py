"""
The paper's experiment
======================

Erlwein and Ruckdeschel follow two regimes through the monthly returns of 1994 to 2009, in batches
of ten, and then plant outliers at months 40, 80, 130 and 140. They give no sizes: here
"considerable" is 6 standard deviations and "severe" is 25.

They use the MSCI World index, and this script the S&P 500. For another index, pass a CSV file of
dates and levels, monthly or daily, from December 1993 to December 2009::

    python plot_paper_experiment.py levels.csv --save paths

Its lines look like ``1993-12,100.0`` or ``1993-12-31,100.0``, under an optional header.
"""

import argparse
import csv
import re
from datetime import date
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_index

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import plant_outliers
from sklearn_robhmm.model_selection import walk_forward
from sklearn_robhmm.plotting import ParameterPathDisplay, RegimeDisplay


def read_levels(path: Path) -> pd.Series:
    """Read dates and levels, and refuse whatever could be read in two ways."""
    raw = path.read_bytes()
    utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = raw.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise ValueError("this is not UTF-8 text. Save it as CSV in UTF-8.")
    levels: dict[date, float] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        delimiter = next((mark for mark in ";\t|" if mark in line), ",")
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells if cell.strip()]
        has_number = any(re.fullmatch(r"\W*\d[\W\d]*", cell) for cell in cells)
        if not cells or not (levels or has_number):
            continue  # a blank line, or a title or header above the data
        where = f"line {number} is {line!r}"
        if len(cells) != 2:
            raise ValueError(f"{where}. Give two columns: a date and a level.")
        parts = re.fullmatch(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[ T]00:00:00)?)?", cells[0])
        try:
            day = date(*map(int, parts.groups("1") if parts else (0, 0, 0)))
        except ValueError:
            raise ValueError(f"{where}. Write the date as 1993-12 or 1993-12-31.") from None
        if not re.fullmatch(r"\+?\d+\.?\d*([eE][-+]?\d\d?)?", cells[1]) or not float(cells[1]):
            raise ValueError(f"{where}. Write the level as a positive number such as 1234.5.")
        if day in levels:
            raise ValueError(f"{where}. That date appears twice; keep one.")
        levels[day] = float(cells[1])
    if not levels:
        raise ValueError("no line holds a date and a level, such as 1993-12,100.0.")
    return pd.Series(levels.values(), pd.DatetimeIndex(list(levels))).sort_index()


def monthly_returns(levels: pd.Series) -> pd.Series:
    """Return the log returns of 1994 to 2009 in percent, from each month's last level."""
    months = pd.period_range("1993-12", "2009-12", freq="M")
    closes = levels.groupby(levels.index.to_period("M")).last().reindex(months)
    if closes.isna().any():
        raise ValueError(f"{months[closes.isna()][0]} has no level. Cover 1993-12 to 2009-12.")
    return 100 * np.log(closes).diff().iloc[1:]


parser = argparse.ArgumentParser(description="Repeat the paper's experiment.")
parser.add_argument("csv", nargs="?", type=Path, help="dates and levels; by default the S&P 500")
parser.add_argument("--save", metavar="PREFIX", help="write PREFIX_clean.png etc., show nothing")
arguments = parser.parse_args()
try:
    levels = read_levels(arguments.csv) if arguments.csv else load_sp500_index()["SP500"]
    returns = monthly_returns(levels)
except (OSError, ValueError) as error:
    parser.error(f"{arguments.csv}: {error}")
print(f"{len(returns)} monthly returns: mean {returns.mean():.3f}%, scale {returns.std():.3f}%")

# %%
# ``as_published`` estimates each batch on its own, as the paper does. Ten rows are few for two
# states, so compare each model with its own run on the clean returns. The third model has this
# package's defaults, with Student-t states and a learnt outlier law, apart from the batch size. Its
# warm-up is longer than these 192 months, so it restarts from all the months so far each time they
# have grown by a quarter.

models = {
    "classical": ElliottHMM.as_published(random_state=0),
    "published robust": RobustElliottHMM.as_published(random_state=0),
    "default robust": RobustElliottHMM(batch_size=10, random_state=0),
}
months = np.array([40, 80, 130, 140])
data = {"clean": returns}
for case, size in {"considerable": 6, "severe": 25}.items():
    data[case], _ = plant_outliers(returns, rows=months - 1, size=size, sign="positive")

# %%
# Each figure shows the regimes as known at the time, then the paths of the paper's f, sigma and
# transition matrix. With two states, the probabilities of staying determine that matrix. Mind the
# vertical scales, which differ between panels.

results = {}
for case, X in data.items():
    figure, axes = plt.subplots(4, 3, figsize=(14, 9), sharex=True, layout="constrained")
    figure.suptitle("Clean returns" if case == "clean" else f"{case.capitalize()} outliers")
    for column, (name, model) in zip(axes.T, models.items(), strict=True):
        result = results[name, case] = walk_forward(model, X)
        RegimeDisplay.from_walk_forward(result, X, ax=column[0])
        ParameterPathDisplay.from_walk_forward(result, X, ax=column[1:])
        column[0].set(title=name.capitalize(), ylabel="Return (%)")
        column[1].set_ylabel("Mean $f$ (%)")
        column[2].set_ylabel(r"Scale $\sigma$ (%)")
    if arguments.save:
        figure.savefig(f"{arguments.save}_{case}.png")

# %%
# How far do the outliers move each model from its own run on the clean returns? The table covers
# the months from the first outlier on.

rows = {}
after = slice(months[0] - 1, None)
for (name, case), result in results.items():
    clean = results[name, "clean"]
    same = result.proba[after].argmax(axis=1) == clean.proba[after].argmax(axis=1)
    rows[name, case] = {
        "largest |f|": np.abs(result.means[after]).max(),
        "largest sigma": result.scales[after].max(),
        "mean change in transmat": np.abs(result.transmat - clean.transmat)[after].mean(),
        "same regime": same.mean(),
    }
summary = pd.DataFrame(rows).T.loc[list(models)]
print(summary.round(2).to_string())
if not arguments.save:
    plt.show()

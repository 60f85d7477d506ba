"""Sphinx settings. The build needs no network."""

import atexit
import os
from pathlib import Path
from typing import Any

from sphinx_gallery.sorting import ExplicitOrder

import sklearn_robhmm

project = "sklearn_robhmm"
author = "The sklearn_robhmm developers"
copyright = author
version = release = sklearn_robhmm.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    # It copies MathJax into the site, so that formulas need no network either.
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples", "benchmarks/results"]
default_role = "literal"

# Equations are numbered through all the pages, since they refer to each other's.
numfig, numfig_secnum_depth = True, 0

html_theme = "furo"
html_title = f"{project} {release}"

# The docstrings give the types, with shapes.
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The gallery's order: first steps, then tasks, then studies.
_EXAMPLES = [
    "plot_quick_start.py",
    "plot_sp500.py",
    "plot_spells.py",
    "plot_value_at_risk.py",
    "plot_intraday.py",
    "plot_recessions.py",
    "plot_transition_regressors.py",
    "plot_grid_search.py",
    "plot_online_loop.py",
    "plot_monitor.py",
    "plot_regime_features.py",
    "plot_number_of_states.py",
    "plot_bad_ticks.py",
    "plot_many_series.py",
    "plot_paper_experiment.py",
    "plot_allocation.py",
]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": ExplicitOrder([*_EXAMPLES, "*"]),
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

# Dask would fill the build log with news of its workers.
os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")

# The gallery runs each example in its source folder, where this one saves its picture.
atexit.register((Path(__file__).parent / "examples" / "sp500_regimes.png").unlink, missing_ok=True)


def _unlink_scikit_learn_labels(app: Any, env: Any, node: Any, text: Any) -> Any:
    """Inherited docstrings point into scikit-learn's own manual; keep those as plain text."""
    return text if "docstring of sklearn." in (node.source or "") else None


def setup(app: Any) -> None:
    app.connect("missing-reference", _unlink_scikit_learn_labels)

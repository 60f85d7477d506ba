"""The code in the README, the manual and the docstrings runs."""

import doctest
import importlib
import importlib.util
import pkgutil
import re
import textwrap
from pathlib import Path

import pytest

import sklearn_robhmm

ROOT = Path(__file__).parents[2]


def test_readme():
    result = doctest.testfile(
        str(ROOT / "README.md"), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert result.attempted > 5
    assert not result.failed


def test_docstrings():
    modules = pkgutil.walk_packages(sklearn_robhmm.__path__, "sklearn_robhmm.")
    names = ["sklearn_robhmm", *(module.name for module in modules)]
    if importlib.util.find_spec("skfolio") is None:
        names.remove("sklearn_robhmm.portfolio")
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 30
    assert not any(result.failed for result in results)


@pytest.mark.parametrize(
    ("page", "needs"), [("guide.rst", []), ("migrating.rst", ["hmmlearn", "statsmodels"])]
)
def test_code_blocks(page, needs):
    for package in needs:
        pytest.importorskip(package)
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^\.\. code-block:: python\n((?:\n|   .*\n)+)", text, re.MULTILINE)
    assert blocks
    namespace = {}
    for block in blocks:
        exec(textwrap.dedent(block), namespace)

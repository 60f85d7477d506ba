"""Imports go down the layers, and the compiled core is whole and has no cycles."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_robhmm

PACKAGE = Path(sklearn_robhmm.__file__).parent
LAYERS = [
    {"plotting", "portfolio"},
    {"metrics", "model_selection"},
    {"_estimators"},
    {"_input"},
    {"_inference"},
    {"_learning"},
    {"_model"},
    {"_core"},
    # Plain NumPy, for users and for every layer above.
    {"datasets", "filters"},
    {"exceptions", "stats"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
FILES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
ROOT = Path(__file__).parents[2]
CORE = ROOT / "sklearn_robhmm" / "_core"


def imported_parts(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                root, part, *_ = f"{module}.{alias.name}".split(".")
                if root == "sklearn_robhmm":
                    yield "_estimators" if part.endswith("HMM") else part


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports_go_down(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    assert all(part == own or DEPTH[part] > DEPTH[own] for part in imported_parts(path))


def cimported_modules(path):
    """The core's own modules, in any of the ways in which Cython can name them."""
    text = path.read_text(encoding="utf-8")
    for source, names in re.findall(r"^\s*(?:from (\S+) )?cimport (\([^)]*|.*)", text, re.M):
        for name in re.findall(r"[\w.]+", names):
            dotted = f"{source.removesuffix('.')}.{name}" if source else name
            if match := re.match(r"(?:sklearn_robhmm\._core|\.\._core)?\.(\w+)", dotted):
                yield match[1]


def test_the_cimports_of_the_core_have_no_cycles():
    graph = {}
    for path in [*CORE.glob("*.pyx"), *CORE.glob("*.pxd")]:
        graph.setdefault(path.stem, set()).update(cimported_modules(path))
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError
    assert "learner" in graph["engine"]
    assert set(order) == set(graph)


def test_every_module_of_the_core_is_built():
    names = {path.stem for path in CORE.glob("*.pyx")}
    # An editable install may still hold a module that the build no longer lists.
    settings = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert set(re.findall(r'"sklearn_robhmm/_core/(\w+)\.pyx"', settings)) == names
    for name in names:
        module = import_module(f"sklearn_robhmm._core.{name}")
        assert module.__file__.endswith(tuple(EXTENSION_SUFFIXES))

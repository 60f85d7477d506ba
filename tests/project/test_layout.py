"""Imports go down the layers."""

import ast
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

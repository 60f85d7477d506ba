"""The build backend: setuptools, with the two things that pyproject.toml cannot ask of it."""

import threading
from typing import Any

from Cython.Build import Dependencies
from setuptools.build_meta import *  # noqa: F403
from setuptools.command import build_ext, egg_info

_cythonize, _lock = Dependencies.cythonize, threading.Lock()


def _cythonize_in_turn(*args: Any, **kwargs: Any) -> Any:
    """Cython is not thread-safe, so only the C compilers run side by side."""
    with _lock:
        return _cythonize(*args, **kwargs)


class _ParallelBuild(build_ext.build_ext):
    command_name = "build_ext"

    def build_extensions(self) -> None:
        self.parallel = self.parallel or True  # a thread for each core
        super().build_extensions()


Dependencies.cythonize = _cythonize_in_turn
build_ext.build_ext = _ParallelBuild
egg_info.manifest_maker.template = ".ci/sdist.in"

"""The build backend: setuptools, with what pyproject.toml cannot ask of it."""

import threading
from typing import Any

from Cython.Build import Dependencies
from setuptools.build_meta import *  # noqa: F403
from setuptools.command import build_ext, egg_info

_cythonize, _lock = Dependencies.cythonize, threading.Lock()


def _translate(extension: Any, **options: Any) -> Any:
    # Cython is not thread-safe, so only the C compilers run side by side.
    with _lock:
        (translated,) = _cythonize(extension, **options)
    # Cython's build_ext takes only the sources from this, and would lose the flags in buffers.pxd.
    extension.extra_compile_args = translated.extra_compile_args
    return [translated]


class _ParallelBuild(build_ext.build_ext):
    command_name = "build_ext"

    def build_extensions(self) -> None:
        self.parallel = self.parallel or True  # a thread for each core
        super().build_extensions()


Dependencies.cythonize = _translate
build_ext.build_ext = _ParallelBuild
egg_info.manifest_maker.template = ".ci/sdist.in"

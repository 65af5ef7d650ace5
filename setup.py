"""Builds the compiled core; everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = ["-O3", "-g0", "-Wno-unused-function", *os.environ.get("FEEDHANDLER_CFLAGS", "").split()]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "autotestdict": False,
}

extensions = [
    Extension(".".join(source.with_suffix("").parts), [source.as_posix()], extra_compile_args=FLAGS)
    for source in sorted(Path("feedhandler").rglob("*.pyx"))
    if sys.platform == "linux" or "daemon" not in source.parts
]

if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(
        ext_modules=cythonize(
            extensions, build_dir="build/cython", compiler_directives=DIRECTIVES, nthreads=os.cpu_count()
        ),
        options={"build_ext": {"parallel": os.cpu_count()}},
    )

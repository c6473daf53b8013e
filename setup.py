"""Builds the kernels in cython_ext/. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_ext")
CHECKED = os.environ.get("WFSTFEAT_SANITIZE") == "1"  # bounds checks and AddressSanitizer

# No -march here: one wheel runs everywhere, and gaussians.h picks its instructions at run time.
OPTIMIZATION = "-O0" if "-O0" in os.environ.get("CXXFLAGS", "").split() else "-O3"
FLAGS = [OPTIMIZATION, "-g0", "-std=c++17", "-ffp-contract=fast", "-Wno-unused-function"]
SANITIZER = ["-O1", "-g1", "-fsanitize=address", "-D_GLIBCXX_ASSERTIONS"] if CHECKED else []

extensions = [
    Extension(
        f"wfstfeat._ext.{source.stem}",
        [str(source)],
        language="c++",
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=FLAGS + SANITIZER,
        extra_link_args=SANITIZER,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={
        "build": {"build_base": "build/checked" if CHECKED else "build"},
        "build_ext": {"parallel": os.cpu_count()},
    },
)

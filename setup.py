"""Builds the kernels in cython_ext/. Everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("cython_ext")
CHECKED = os.environ.get("WFSTFEAT_SANITIZE") == "1"  # bounds checks and AddressSanitizer

# No -march here: one wheel runs everywhere, and simd.h picks its instructions at run time.
OPTIMIZATION = "-O0" if "-O0" in os.environ.get("CXXFLAGS", "").split() else "-O3"
FLAGS = [OPTIMIZATION, "-g0", "-std=c++17", "-ffp-contract=fast", "-Wno-unused-function"]
SANITIZER = ["-O1", "-g1", "-fsanitize=address", "-D_GLIBCXX_ASSERTIONS"] if CHECKED else []

# MSVC lacks the vector extensions that the kernels use, so Windows needs MinGW-w64's GCC. That does
# not align the stack for AVX (GCC bug 54412). Its own libraries are linked in, as users lack them.
IS_WINDOWS = sys.platform == "win32"
MINGW = "-DMS_WIN64= -DNDEBUG -D_USE_MATH_DEFINES -fwrapv -Wa,-muse-unaligned-vector-move"
WINDOWS_FLAGS = MINGW.split() if IS_WINDOWS else []
WINDOWS_LINKING = ["-static"] if IS_WINDOWS else []

extensions = [
    Extension(
        f"wfstfeat._ext.{source.stem}",
        [str(source)],
        language="c++",
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=FLAGS + WINDOWS_FLAGS + SANITIZER,
        extra_link_args=WINDOWS_LINKING + SANITIZER,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}


class BuildKernels(build_ext):
    """Runs Cython only for a build, and not for an sdist or the package's metadata."""

    def build_extensions(self) -> None:
        folder = "build/checked" if CHECKED else "build/cython"
        for extension in self.extensions:
            [translated] = cythonize(extension, build_dir=folder, compiler_directives=DIRECTIVES)
            extension.sources = translated.sources
        super().build_extensions()


setup(
    ext_modules=extensions,
    cmdclass={"build_ext": BuildKernels},
    options={
        "build": {"build_base": "build/checked" if CHECKED else "build"},
        "build_ext": {"parallel": os.cpu_count(), "compiler": "mingw32" if IS_WINDOWS else None},
    },
)

"""The vector paths that this processor cannot run, under emulation.

On Debian they need: apt-get install g++-aarch64-linux-gnu qemu-user libsimde-dev
"""

import shutil
import subprocess
from pathlib import Path

import pytest

from wfstfeat._ext.gaussians import PATHS

HERE = Path(__file__).parent
KERNELS = HERE.parents[1] / "cython_ext"
FLAGS = ["-std=c++17", "-ffp-contract=fast", "-Wall", "-Werror", "-Wno-unused-function"]

pytestmark = [pytest.mark.slow, pytest.mark.plain]


def paths_that_pass(folder, compiler, options, emulator=()):
    for program in (compiler, *emulator):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    source, binary = HERE / "twins.cpp", folder / "twins"
    subprocess.run([compiler, *FLAGS, *options, f"-I{KERNELS}", source, "-o", binary], check=True)
    done = subprocess.run([*emulator, binary], capture_output=True, text=True, check=False)
    assert not done.returncode, done.stdout + done.stderr
    return tuple(done.stdout.split())


@pytest.mark.parametrize("compiler", ["g++", "clang++"])
def test_this_processors_paths(tmp_path, compiler):
    assert paths_that_pass(tmp_path, compiler, ["-O3"]) == PATHS


def test_neon(tmp_path):
    found = paths_that_pass(tmp_path, "aarch64-linux-gnu-g++", ["-O3", "-static"], ["qemu-aarch64"])
    assert found == ("portable", "neon")


@pytest.mark.skipif(not Path("/usr/include/simde").exists(), reason="SIMDe is not installed")
def test_avx512(tmp_path):
    options = ["-O0", "-DSIMD_EMULATED", "-DSIMDE_NO_NATIVE", "-Wno-psabi"]
    assert paths_that_pass(tmp_path, "g++", options) == ("portable", "avx2", "avx512")

"""Installed outside the checkout, the package decodes."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import EXAMPLE, EXAMPLE_WORDS, ROOT


def build_wheel(folder):
    """Build an sdist from the files that git tracks, and a wheel from that sdist.

    An install from a git URL has all the files of that sdist, so this one build covers it too.
    """
    source = ROOT
    if (ROOT / ".git").exists():
        source = folder / "tracked"
        for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    unoptimised = os.environ | {"CXXFLAGS": "-O0"}  # optimising is most of a build's time
    command = [sys.executable, "-m", "build", source, "--outdir", folder]
    subprocess.run(command, env=unoptimised, check=True)
    [wheel] = folder.glob("*.whl")
    return wheel


@pytest.mark.plain
@pytest.mark.parametrize(
    ("system", "machine", "python", "wanted"),
    [
        ("linux", "x86_64", "3.11", ["pynini"]),
        ("linux", "x86_64", "3.14", ["pynini"]),
        ("linux", "x86_64", "3.15", ["kaldifst"]),
        ("linux", "aarch64", "3.11", ["kaldifst"]),
        ("darwin", "x86_64", "3.12", ["kaldifst"]),
        ("darwin", "arm64", "3.14", ["kaldifst"]),
        ("win32", "AMD64", "3.13", ["kaldifst"]),
        ("linux", "ppc64le", "3.13", []),
    ],
)
def test_a_platform_gets_a_binding_of_openfst_that_has_wheels(system, machine, python, wanted):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conditional = (one for one in map(Requirement, project["dependencies"]) if one.marker)
    assert [one.name for one in conditional if one.marker.evaluate(platform)] == wanted


@pytest.mark.slow
def test_an_installed_copy_decodes(tmp_path):
    requirement = build_wheel(tmp_path)
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, requirement]
    subprocess.run(install, check=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "wfstfeat"}

    # -S keeps the checkout's editable install out of reach, so it cannot supply a missing file.
    path = os.pathsep.join([str(site), sysconfig.get_path("platlib")])
    command = [sys.executable, "-S", site / "bin" / "wfstfeat"]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "text": True}
    subprocess.run([*command, "graph", "--grammar=commands", "-o", "g"], check=True, **options)
    for graph, words in (([], EXAMPLE_WORDS), (["--graph=g"], EXAMPLE_WORDS.lower())):
        output = subprocess.check_output([*command, "decode", *graph, EXAMPLE], **options)
        assert output == f"synthetic {words}\n"

    code = f"import wfstfeat; print(wfstfeat.Recognizer().decode({str(EXAMPLE)!r}).text)"
    in_the_clone = subprocess.check_output([sys.executable, "-Sc", code], **options | {"cwd": ROOT})
    assert in_the_clone == f"{EXAMPLE_WORDS}\n"

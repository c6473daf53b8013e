"""Installed outside the checkout, the package decodes."""

import os
import subprocess
import sys
import sysconfig

import pytest

from tests.support import EXAMPLE, EXAMPLE_WORDS, ROOT, available


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel from the sdist", "git"])
def test_an_installed_copy_decodes(source, tmp_path, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O0")  # optimising is most of a build's time
    if source == "git":
        requirement = f"git+{available(ROOT / '.git').parent.as_uri()}"
    else:
        subprocess.run([sys.executable, "-m", "build", ROOT, "--outdir", tmp_path], check=True)
        [requirement] = tmp_path.glob("*.whl")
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

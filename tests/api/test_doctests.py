"""The examples in the public docstrings run, in a folder that holds a copy of examples/."""

import doctest
import pkgutil
import shutil
from importlib import import_module

import pytest

import wfstfeat.api
from tests.support import ROOT

MODULES = [one.name for one in pkgutil.iter_modules(wfstfeat.api.__path__, "wfstfeat.api.")]


@pytest.mark.parametrize("name", ["wfstfeat.errors", *MODULES])
def test_the_examples_run(name, tmp_path, monkeypatch):
    module = import_module(name)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(module, globs={}).failed == 0


@pytest.mark.parametrize("name", [name for name in wfstfeat.__all__ if name != "__version__"])
def test_every_public_name_has_an_example(name):
    assert ">>>" in getattr(wfstfeat, name).__doc__

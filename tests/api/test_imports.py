"""Imports run one way, and each job loads only what it needs."""

import ast
import graphlib
import pkgutil
import subprocess
import sys
import tomllib

import pytest

import wfstfeat
from tests.support import COMMAND, EXAMPLE, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
JOBS = ("aligner", "combining", "rescorer", "scoring", "tuning")


def source_files():
    """By module name. The kernels import nothing of the package, and have no .py files."""
    files = {}
    for package, folder in PROJECT["tool"]["setuptools"]["package-dir"].items():
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            files[".".join([package, *parts]).removesuffix(".__init__")] = path
    return files


def imported_by(path, modules):
    """The package's modules that a file imports anywhere, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}:{node.lineno}: write the whole name"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                if (name := name if name in modules else node.module) in modules:
                    yield name


@pytest.fixture(scope="module")
def imports():
    """Without the package's own __init__.py, which imports the API only when a name is used."""
    files = source_files()
    del files["wfstfeat"]
    return {name: set(imported_by(path, files)) - {name} for name, path in files.items()}


@pytest.mark.plain
def test_no_layer_imports_a_higher_one_or_its_neighbour(imports):
    [layers] = (
        one["layers"] for one in PROJECT["tool"]["importlinter"]["contracts"] if "layers" in one
    )
    depths = {part: depth for depth, layer in enumerate(layers) for part in layer.split(" | ")}
    edges = [(module, other) for module, others in imports.items() for other in others]
    assert len(edges) > 1000
    wrong = []
    for module, other in edges:
        ours, theirs = module.split(".")[1], other.split(".")[1]
        if ours != theirs and depths[ours] >= depths[theirs]:
            wrong.append(f"{module} imports {other}")
    assert wrong == []


@pytest.mark.plain
def test_no_modules_import_each_other_in_a_circle(imports):
    graphlib.TopologicalSorter(imports).prepare()  # its error lists the circle


def modules_after(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_importing_the_package_imports_no_job():
    assert not {"numpy", "wfstfeat.api"} & modules_after("import wfstfeat; dir(wfstfeat)")


def test_a_recognizer_imports_no_other_job():
    loaded = modules_after("from wfstfeat import Recognizer")
    assert "wfstfeat.api.recognizer" in loaded
    others = {"pynini", "wfstfeat.evaluation", "wfstfeat.combination", "wfstfeat.rescoring"}
    assert not loaded & {*others, *(f"wfstfeat.api.{job}" for job in JOBS)}


def test_decode_and_rescore_do_not_import_scikit_learn(tmp_path):
    lattices = tmp_path / "example.lat"
    for arguments in (("decode", EXAMPLE, "--lattices", lattices), ("rescore", lattices)):
        command = [sys.executable, "-X", "importtime", COMMAND, *arguments]
        imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert "wfstfeat.lattice.results" in imported
        assert "sklearn" not in imported


def test_every_public_name_is_listed_and_no_module_can_hide_it():
    assert set(wfstfeat.__all__) <= set(dir(wfstfeat))
    assert all(callable(getattr(wfstfeat, n)) for n in wfstfeat.__all__ if n != "__version__")
    assert not {module.name for module in pkgutil.iter_modules(wfstfeat.__path__)} & set(
        wfstfeat.__all__
    )

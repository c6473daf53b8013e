"""Benchmarks take too long for a test, and need peers. They must still follow the library."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.plain
def test_scripts_import_only_what_exists():
    scripts = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("recipes/*/*.py")]
    ours = [
        (script, node)
        for script in scripts
        for node in ast.parse(script.read_text()).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("wfstfeat")
    ]
    assert ours
    for script, node in ours:
        exec(compile(ast.Module([node], []), script, "exec"), {})

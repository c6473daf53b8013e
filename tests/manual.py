"""Runs the examples of a page of the manual, in order and in one folder.

| fence | what happens to the block |
| --- | --- |
| `sh`, `python` | It is run, unless its first line is a comment that starts with `Untested:`. |
| `sh pretrained` | It is run with tiny networks in place of those of the hub. |
| `sh recipe` | It is run in a folder that holds a Kaldi recipe's files. |
| `sh setup` | It installs the project, which tests/test_packaging.py does instead. |
| `text` | It must equal what the block before it printed. |
| any, with `title=FILE` | It is saved under that name. |
"""

import os
import re
import shutil
import subprocess
import sys
from typing import NamedTuple

from tests.support import ROOT, warm_command, write

FENCED = re.compile(r"^```(\w*) ?(.*)\n((?:.*\n)*?)```", re.MULTILINE)
_PROGRAMS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}


class Block(NamedTuple):
    language: str
    mark: str
    body: str

    @property
    def action(self):
        """What the tests do with the block, or None if its fence is of no known kind."""
        if self.mark.startswith("title="):
            return "save"
        if self.body.startswith("# Untested: ") or self[:2] == ("sh", "setup"):
            return "skip"
        if self.language in _PROGRAMS and self.mark in ("", "pretrained", "recipe"):
            return "run"
        return "compare" if self[:2] == ("text", "") else None


def blocks(page):
    return [Block(*found) for found in FENCED.findall((ROOT / page).read_text(encoding="utf-8"))]


def follow(page, folder, stand_ins=None):
    """Return what the last block printed. `stand_ins` maps names on the hub to folders."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{warm_command().parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    printed = None
    for block in blocks(page):
        if block.action == "save":
            write(folder / block.mark.removeprefix("title="), block.body)
        elif block.action == "compare":
            assert printed == block.body
        elif block.action == "run":
            body = block.body
            if block.mark == "pretrained":
                body = re.sub(r"hf:([\w/-]+)", lambda name: f"hf:{stand_ins[name[1]]}", body)
            command = [*_PROGRAMS[block.language], body]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            assert done.returncode == 0, f"{body}\n{done.stderr.decode()}"
            printed = done.stdout.decode()
    assert printed is not None
    return printed

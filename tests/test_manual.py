"""The manual's fenced blocks run, its other commands parse, and its links lead somewhere.

A block is run if it is `sh` or `python`, and saved if its fence has `title=FILE`. A `text` block
is what the one before it prints. `sh setup` installs, which CI does before it gets here. In
`sh pretrained` and `python pretrained`, tiny networks stand in for those of the hub.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import numpy as np
import pytest

from docs.commands import all_commands, reference
from tests.networks import save_with_alphabet
from tests.support import COMMAND, EXAMPLE_WORDS, ROOT, tone_corpus, write

pytestmark = pytest.mark.plain

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", re.MULTILINE)


def follow(page, folder, stand_ins=None):
    environment = os.environ | {"PATH": f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}"}
    programs = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    printed = None
    for language, mark, body in BLOCK.findall((ROOT / page).read_text()):
        if mark.startswith("title="):
            write(folder / mark.removeprefix("title="), body)
        elif language == "text":
            assert printed == body
        elif mark in ("", "pretrained"):
            if mark:
                body = re.sub(r"hf:([\w/-]+)", lambda name: f"hf:{stand_ins[name[1]]}", body)
            command = [*programs[language], body]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            assert done.returncode == 0, f"{body}\n{done.stderr.decode()}"
            printed = done.stdout.decode()
    assert printed is not None
    return printed


@pytest.mark.parametrize(
    "page", ["docs/api.md", "docs/combining.md", "docs/scoring.md", "docs/alignment.md"]
)
def test_pages_that_need_only_a_clone(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(page, tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/pretrained.md"])
def test_pages_with_pretrained_networks(page, network, neural_lm, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    network = save_with_alphabet(network, tmp_path / "network")
    stand_ins = {"facebook/wav2vec2-base-960h": network, "HuggingFaceTB/SmolLM2-135M": neural_lm}
    follow(page, tmp_path, stand_ins)


def test_make_demo():
    if COMMAND.parents[1] != ROOT / ".venv":
        pytest.skip("it would build .venv; `make test` runs in that")
    printed = subprocess.check_output(["make", "--silent", "demo"], cwd=ROOT, text=True)
    assert f"synthetic {EXAMPLE_WORDS}\n" in printed


@pytest.mark.slow
def test_from_your_own_recordings(tmp_path):
    tone_corpus(folder := tmp_path / "recordings", 60, seed=2)
    lines = (line.split(" ", 1) for line in (folder / "text").read_text().splitlines())
    rows = (f"{key}|voice{n // 6}|{text}\n" for n, (key, text) in enumerate(lines))
    write(folder / "metadata.csv", "".join(rows))
    shutil.copy(folder / "u059.wav", tmp_path / "new.wav")
    assert re.search(r"^new( (ma|mast|see|tea|eat))+$", follow("docs/guide.md", tmp_path), re.M)
    assert (tmp_path / "report.html").read_text().count("<audio") > 0
    assert subprocess.run(["make", "--question"], cwd=tmp_path).returncode == 0


def test_a_networks_scores(tmp_path):
    follow("docs/networks.md", tmp_path)
    assert np.load(tmp_path / "scores.npz")["u1"].ndim == 2


def test_the_reference_is_current():
    assert (ROOT / "docs" / "commands.md").read_text() == reference(), "run docs/commands.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse(page):
    commands, text = all_commands(), page.read_text().replace("\\\n", "")
    for line in re.findall(r"^(?: {4,}|\t|.*\| )(wfstfeat [^|>#\n]*)", text, re.MULTILINE):
        if "[OPTIONS]" not in line and not line.endswith("`"):
            name = max((name for name in commands if line.startswith(name)), key=len)
            parser = commands[name].make_parser(click.Context(commands[name]))
            parser.parse_args(shlex.split(line.removeprefix(name).replace("…", "")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]

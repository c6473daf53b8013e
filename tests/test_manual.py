"""The manual's examples run or are marked as untested, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import tomllib

import click
import pytest

from docs.commands import all_commands, reference
from tests.manual import FENCED, blocks, follow
from tests.networks import save_with_alphabet
from tests.support import COMMAND, EXAMPLE_WORDS, ROOT, tone_corpus, write

pytestmark = pytest.mark.plain


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]
GUIDES = [page for page in PAGES if page.startswith("docs/guides/")]
INDEX, _, NOTICE = read("docs/README.md").partition("## Untested examples")
UNTESTED = [f"docs/{name}" for name in re.findall(r"\]\((.*?)\)", NOTICE)]
TESTED = [page for page in PAGES if page not in UNTESTED]
RUN_APART = {
    "docs/guides/kaldi.md": "tests/exchange/test_beside_kaldi.py",
    "docs/guides/pyctcdecode.md": "tests/pyctcdecode/test_transformers.py",
    "docs/guides/train.md": "tests/test_manual.py",
}
RUN_HERE = [
    page
    for page in TESTED
    if page not in RUN_APART and any(block.action == "run" for block in blocks(page))
]


@pytest.fixture(scope="module")
def stand_ins(network, neural_lm, tmp_path_factory):
    network = save_with_alphabet(network, tmp_path_factory.mktemp("alphabet"))
    return {"facebook/wav2vec2-base-960h": network, "HuggingFaceTB/SmolLM2-135M": neural_lm}


@pytest.mark.parametrize("page", RUN_HERE)
def test_the_examples_run(page, request, tmp_path):
    needs_networks = any(block.mark == "pretrained" for block in blocks(page))
    follow(page, tmp_path, request.getfixturevalue("stand_ins") if needs_networks else None)


@pytest.mark.slow
def test_the_training_guide(tmp_path):
    tone_corpus(folder := tmp_path / "recordings", 60, seed=2)
    lines = (line.split(" ", 1) for line in (folder / "text").read_text().splitlines())
    rows = (f"{key}|voice{n // 6}|{text}\n" for n, (key, text) in enumerate(lines))
    write(folder / "metadata.csv", "".join(rows))
    shutil.copy(folder / "u059.wav", tmp_path / "new.wav")
    printed = follow("docs/guides/train.md", tmp_path)
    assert re.search(r"^new( (ma|mast|see|tea|eat))+$", printed, re.MULTILINE)
    assert (tmp_path / "report.html").read_text().count("<audio") > 0
    assert subprocess.run(["make", "--question"], cwd=tmp_path).returncode == 0


def test_make_demo():
    if COMMAND.parents[1] != ROOT / ".venv":
        pytest.skip("it would build .venv; `make test` runs in that")
    printed = subprocess.check_output(["make", "--silent", "demo"], cwd=ROOT, text=True)
    assert f"synthetic {EXAMPLE_WORDS}\n" in printed


@pytest.mark.parametrize("page", TESTED)
def test_no_example_escapes(page):
    """Each block is run or marked. `follow` would not see an indented one."""
    found = blocks(page)
    assert [block.body for block in found if block.action is None] == []
    if any(block.action in ("save", "compare") for block in found):
        assert page in RUN_HERE or page in RUN_APART
    if page in RUN_APART:
        assert f'follow("{page}"' in read(RUN_APART[page])
    prose = FENCED.sub("", read(page))
    assert "```" not in prose
    indented = re.findall(r"^(?: {4,}|\t)(.*)", prose, re.MULTILINE)
    assert [line for line in indented if " -> " not in line] == []  # Diagrams have arrows.


@pytest.mark.parametrize("page", ["README.md", *GUIDES])
def test_a_guide_starts_with_an_example_that_needs_only_a_clone(page):
    assert page in TESTED
    first = next(block for block in blocks(page) if block.mark != "setup")
    assert first.action == "run"
    assert first.mark != "recipe"


def test_setup_blocks_only_install():
    extras = tomllib.loads(read("pyproject.toml"))["project"]["optional-dependencies"]
    bodies = [block.body for page in TESTED for block in blocks(page) if block.mark == "setup"]
    assert bodies
    for body in bodies:
        environment, install = body.splitlines()
        assert environment.startswith("python3 -m venv ")
        assert set(re.match(r'pip install "\.\[(.*)\]"', install)[1].split(",")) <= set(extras)


def test_the_index_lists_every_page():
    linked = {f"docs/{name}" for name in re.findall(r"\]\((.*?\.md)\)", INDEX)}
    assert linked == set(PAGES) - {"README.md", "docs/README.md"}


def test_the_reference_is_current():
    assert read("docs/commands.md") == reference(), "run docs/commands.py"


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse(page):
    commands, text = all_commands(), read(page).replace("\\\n", "")
    lines = re.findall(r"^(?: {4,}|\t|.*\| )(wfstfeat [^|>#\n]*)", FENCED.sub("", text), re.M)
    for block in blocks(page):
        if block.action != "compare" and (page in UNTESTED or block.action != "run"):
            lines += re.findall(r"\bwfstfeat [a-z][^|>#\n\"]*", block.body.replace("\\\n", ""))
    for line in lines:
        name = max((name for name in commands if line.startswith(name)), key=len)
        if "[OPTIONS]" not in line and name != "wfstfeat":
            parser = commands[name].make_parser(click.Context(commands[name]))
            parser.parse_args(shlex.split(line.removeprefix(name).replace("…", "")))


@pytest.mark.parametrize("page", TESTED)
def test_options_in_the_prose_exist(page):
    parameters = (one for command in all_commands().values() for one in command.params)
    ours = {flag for one in parameters for flag in one.opts + one.secondary_opts}
    kaldis = {"--acoustic-scale", "--use-energy", "--use-priors"}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", FENCED.sub("", read(page))))
    assert named - ours - kaldis == set()


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", read(target), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]

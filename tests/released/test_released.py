"""What any release has stored must open, and mean the same."""

import json
from pathlib import Path

import pytest

from tests.ngram.test_kenlm import entries
from tests.released.make import findings
from tests.support import EXAMPLE, EXAMPLE_WORDS, run
from wfstfeat import builtin
from wfstfeat.acoustics import model
from wfstfeat.acoustics.features import chain
from wfstfeat.formats.storage.container import VERSIONS
from wfstfeat.ngram.model import read_ngram_table

RELEASED = Path(__file__).parent
FOLDERS = sorted(RELEASED.glob("[0-9]*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_files_give_what_they_gave(folder):
    expected, found = json.loads((folder / "findings.json").read_text()), findings(folder)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        near = [v if isinstance(v, str) else pytest.approx(v, rel=2e-3, abs=1e-4) for v in values]
        assert found[name] == near, name


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("ngram-*")), ids=lambda folder: folder.name)
def test_a_compiled_model_holds_the_ngrams_of_its_arpa_file(folder):
    stored, given = (entries(read_ngram_table(folder / f"tones.{x}")) for x in ("ngram", "arpa"))
    assert stored == {ngram: pytest.approx(costs) for ngram, costs in given.items()}


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("graph-*")), ids=lambda folder: folder.name)
def test_a_later_graph_decodes_as_the_first_did(folder):
    first = RELEASED / "1"
    decode = ("decode", "--model", first / "gmm.model", first / "speech.flac", "--format=json")
    found, expected = (run(*decode, "--graph", one / "hmm.graph") for one in (folder, first))
    assert found == expected


def test_a_graph_for_the_first_built_in_model_still_decodes():
    graph = RELEASED / "built-in" / "digits.graph"
    assert run("decode", "--graph", graph, EXAMPLE) == f"synthetic {EXAMPLE_WORDS.lower()}\n"


def test_a_lattice_from_the_first_built_in_model_still_rescores():
    stream = ("--stream", f"new={builtin.MODEL}", "--data", EXAMPLE, "--weights=am=0,new=0.125")
    found = run("rescore", RELEASED / "built-in" / "synthetic.lat", *stream)
    assert found == f"synthetic {EXAMPLE_WORDS.lower()}\n"


def test_there_is_a_file_of_each_current_version_and_part():
    stored = b"".join(path.read_bytes() for path in RELEASED.glob("[!_]*/*"))
    for kind in VERSIONS.keys() - {"stage", "tree"}:  # these are made again if they cannot be read
        assert f"wfstfeat {kind} {VERSIONS[kind]} ".encode() in stored
    for kind in (*model._SCORERS, *chain._STEPS):
        assert f'"kind":"{kind}"'.encode() in stored

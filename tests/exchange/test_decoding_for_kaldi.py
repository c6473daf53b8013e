"""`decode --lattices` with Kaldi's specifiers."""

import numpy as np
import pytest

from tests.exchange.test_kaldi_folders import CHAIN_MODEL
from tests.support import EXAMPLE, attempt, refusal, run, write
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.kaldi import import_kaldi


@pytest.fixture
def decode(tmp_path):
    """The graph says only word 7, so its own numbers differ from those of words.txt."""
    words = write(tmp_path / "words.txt", "<eps> 0\nother 1\nsaid 7\n")
    phones = write(tmp_path / "phones.txt", "SIL 1\nA_S 2\n")
    fst = write(tmp_path / "HCLG.txt", "0 1 2 0\n1 1 1 0\n1 2 4 7\n2 2 3 0\n2\n")
    model = write(tmp_path / "final.mdl", CHAIN_MODEL)
    import_kaldi(model, fst, words, phones, None)[1].save(tmp_path / "k.graph")
    np.save(tmp_path / "u1.npy", np.log(np.eye(4, dtype="f4")[[0, 1, 2, 3]] * 0.96 + 0.01))
    return "decode", "--graph", "k.graph", "u1.npy"


@pytest.mark.parametrize(
    ("output", "written"),
    [
        ("ark:l.ark", "l.ark"),
        ("ark,t:l.txt", "l.txt"),
        ("ark,scp:l.ark,l.scp", "l.scp"),
        ("ark:| gzip -c > lat.1.gz", "lat.1.gz"),
    ],
)
def test_an_imported_graph_keeps_kaldis_numbers(decode, output, written, tmp_path):
    assert run(*decode, "--lattices", output, cwd=tmp_path) == "u1 said\n"
    assert run("rescore", written, cwd=tmp_path) == "u1 7\n"
    assert written != "l.txt" or (tmp_path / written).read_text().startswith("u1 \n")


@pytest.mark.parametrize("output", ["ark:u1.npy/l.ark", "ark,scp:l.ark,u1.npy/l.scp"])
def test_an_unwritable_archive_is_refused_before_decoding(decode, output, tmp_path):
    before = sorted(tmp_path.iterdir())
    done = attempt(*decode, "--lattices", output, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "cannot be written" in done.stderr
    assert sorted(tmp_path.iterdir()) == before


def test_words_and_lattices_need_two_outputs(decode, tmp_path):
    for outputs in (["--lattices=ark:-"], ["--lattices=ark:both", "-o", "both"]):
        assert "cannot take the lattices and the words" in refusal(*decode, *outputs, cwd=tmp_path)


def test_a_pipe_gets_the_numbers_of_our_graph(tmp_path):
    grammar = write(tmp_path / "g.jsgf", "public <s> = enter (two | four | five | seven | nine)+;")
    run("graph", "--grammar", grammar, "-o", tmp_path / "g.graph")
    said = run("decode", "--graph=g.graph", EXAMPLE, "--lattices=ark:| cat > l.ark", cwd=tmp_path)
    words = Graph.load(tmp_path / "g.graph").words
    numbers = run("rescore", "l.ark", cwd=tmp_path).split()[1:]
    assert [words[int(number)] for number in numbers] == said.split()[1:] != []


def test_an_open_vocabulary_needs_a_file_for_its_table(tmp_path):
    write(tmp_path / "tokens.txt", "<blank>\n|\na\nb\n")
    np.save(tmp_path / "u1.npy", np.log(np.eye(4, dtype="f4")[[2, 1, 3, 2]] * 0.96 + 0.01))
    decode = "decode", "--tokens=tokens.txt", "u1.npy", "--lattices"
    assert "write to a file" in refusal(*decode, "ark:| cat > l.ark", cwd=tmp_path)
    assert run(*decode, "ark:l.ark", cwd=tmp_path) == "u1 a ba\n"
    assert run("rescore", "l.ark", "--words=l.ark.words.txt", cwd=tmp_path) == "u1 a ba\n"

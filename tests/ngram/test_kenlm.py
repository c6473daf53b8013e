import json
import math
import struct

import numpy as np
import pytest

from tests.ngram.make_kenlm import FOLDER
from tests.support import SHARED, available, refusal, run, write
from wfstfeat import WfstfeatError
from wfstfeat._ext.ngram import Walker
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.ngram.model import compile_table, open_language_model

TOYS = sorted(FOLDER.glob("*.bin"))
PUBLISHED = ("probing-bigram.bin", "trie-trigram.bin", "quantised-array-trie.binary")


def entries(table):
    return {
        tuple(table.vocabulary[word] for word in row): (cost, backoff_cost)
        for n in table.orders
        for row, cost, backoff_cost in zip(n.words, n.costs, n.backoff_costs, strict=True)
    }


def sentences(table, count):
    """Chains of the model's own n-grams, so that long ones are hit, and unknown words."""
    random = np.random.default_rng(0)
    pieces = [*entries(table), *[("outside",)] * 10]
    for _ in range(count):
        chosen = (pieces[i] for i in random.integers(len(pieces), size=4))
        yield [word for piece in chosen for word in piece if word not in ("<s>", "</s>")]


def word_costs(model, walker, words):
    """An unknown word is scored as KenLM does it."""
    costs, (_, state) = [], walker.start()
    for word in words:
        known = model.vocabulary.index(word) if word in model.vocabulary else model.unknown
        cost, state = walker.step(state, -1 if known is None else known)
        costs.append(cost + (100 * math.log(10) if known is None else 0))
    return [*costs, walker.end_cost(state)]


@pytest.mark.parametrize(
    "path",
    [*TOYS, *(SHARED / "formats" / "kenlm" / name for name in PUBLISHED)],
    ids=lambda path: path.name,
)
def test_each_word_costs_as_in_kenlm_in_place_and_after_conversion(path):
    peer = pytest.importorskip("kenlm").Model(str(available(path)))
    model = open_language_model(path)
    table = model.table()
    for ours in (model, compile_table(table, path)):
        walker = Walker(ours.reader(pays_ahead=False))
        for words in sentences(table, 200):
            expected = [-math.log(10) * log10 for log10, _, _ in peer.full_scores(" ".join(words))]
            assert word_costs(ours, walker, words) == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("path", TOYS, ids=lambda path: path.name)
def test_the_listed_ngrams_are_those_of_the_arpa_file(path):
    name, structure = path.stem.split("-", 1)
    model, given = open_language_model(path), entries(read_arpa(FOLDER / f"{name}.arpa"))
    assert model.layout.replace(" ", "-") == f"KenLM-{structure}"
    assert model.unknown == (0 if ("<unk>",) in given else None)
    listed, suffixes = entries(model.table()), {n[i:] for n in given for i in range(len(n))}
    assert listed.keys() == suffixes
    unigrams = [given.get((word,), [np.inf])[0] for word in model.vocabulary]
    assert model.unigram_costs == pytest.approx(unigrams)
    if "quantised" not in structure:
        assert np.allclose([listed[ngram] for ngram in given], list(given.values()))


def test_equal_histories_are_one_state():
    model = open_language_model(FOLDER / "4gram-trie.bin")
    walker, ends = Walker(model.reader()), {}
    for words in np.random.default_rng(0).integers(1, 5, (500, 6)).tolist():
        state = 0
        for word in words:
            _, state = walker.step(state, word)
        assert ends.setdefault(tuple(words[-3:]), state) == state


@pytest.mark.parametrize("name", ["2gram-probing.bin", "4gram-quantised-array-trie.bin"])
def test_a_file_cut_anywhere_is_called_cut_off(name, tmp_path):
    data = (FOLDER / name).read_bytes()
    for size in (*range(8, len(data), 13), len(data) - 1):
        (path := tmp_path / str(size)).write_bytes(data[:size])
        with pytest.raises(WfstfeatError, match=f"KenLM file that is cut off at byte {size}"):
            open_language_model(path)


@pytest.mark.parametrize(
    ("offset", "patch", "message"),
    [
        (34, b"incomplete\n", "build did not finish"),
        (49, b"4", "format version 4"),
        (60, struct.pack(">f", 1), "big-endian"),
        (96, b"\x09", "unknown structure 9"),
        (100, b"\0", "without its words"),
        (116, b"\x01", "words are not where"),
    ],
)
def test_a_header_that_cannot_be_used_is_explained(offset, patch, message, tmp_path):
    data = bytearray((FOLDER / "2gram-trie.bin").read_bytes())
    data[offset : offset + len(patch)] = patch
    (tmp_path / "lm").write_bytes(data)
    with pytest.raises(WfstfeatError, match=message):
        open_language_model(tmp_path / "lm")


def test_commands_give_the_same_for_every_kind_of_file(tmp_path):
    arpa, compiled = FOLDER / "4gram.arpa", tmp_path / "lm.ngram"
    run("lm", FOLDER / "4gram-probing.bin", "--compile", "-o", compiled)
    text = write(tmp_path / "text", "a b c é x d\nk k a\n")
    expected = json.loads(run("lm", arpa, "--perplexity", text, "--json"))
    for path, kind in ((compiled, "ngram"), (FOLDER / "4gram-array-trie.bin", "kenlm")):
        assert json.loads(run("lm", path, "--perplexity", text, "--json")) == pytest.approx(
            expected
        )
        summary = json.loads(run("info", path, "--json"))
        assert (summary["kind"], summary["order"], summary["words"]) == (kind, 4, 15)
    assert "-o" in refusal("lm", arpa, "--compile")

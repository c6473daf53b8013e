"""Kaldi's model, graph and features must give Kaldi's results."""

import csv
import json

import pytest

from tests.support import CORPORA, SHARED, attempt, available, run
from wfstfeat.formats.transcripts.tables import read_transcripts


@pytest.fixture(scope="module", params=["best path", "lattices"])
def decoded(request, kaldi, tmp_path_factory):
    lattices = tmp_path_factory.mktemp("decoded") / "test.lat"
    output = run(
        *("decode", "--model", kaldi.model, "--graph", kaldi.graph, kaldi.folder / "feats.ark"),
        *("--weights=am=0.083333,graph=1,words=0", "--beam=1000", "--format=json", "-j2"),
        *(["--lattices", lattices] if request.param == "lattices" else []),
    )
    return [json.loads(line) for line in output.splitlines()]


def test_words_and_costs(kaldi, decoded):
    lines = (kaldi.folder / "best-paths.tsv").read_text().splitlines()
    expected = list(csv.DictReader(lines, delimiter="\t"))
    assert len(expected) == 130
    for ours, row in zip(decoded, expected, strict=True):
        assert (ours["id"], ours["text"]) == (row["utterance"], row["words"])
        assert ours["costs"]["am"] == pytest.approx(float(row["acoustic_cost"]), rel=1e-4)
        assert ours["costs"]["graph"] == pytest.approx(float(row["graph_cost"]), rel=1e-4)


def test_word_times(kaldi, decoded):
    words = [word for utterance in decoded for word in utterance["words"]]
    for word, line in zip(words, (kaldi.folder / "best.ctm").read_text().splitlines(), strict=True):
        start, duration = map(float, line.split()[2:4])
        assert (word["start"], word["end"]) == pytest.approx((start, start + duration), abs=0.0101)


@pytest.fixture(scope="module")
def an4(tmp_path_factory):
    run("prepare", "an4", available(CORPORA / "an4"), "-o", data := tmp_path_factory.mktemp("an4"))
    return data


def test_lattices_of_dev_hold_far_better_paths_than_the_best(kaldi, an4, tmp_path):
    lattices, words, reference = tmp_path / "lat", tmp_path / "text", an4 / "dev" / "text"
    system = ("--model", kaldi.model, "--graph", kaldi.graph)
    run("decode", *system, an4 / "dev", "--beam=30", "--lattices", lattices, "-o", words)
    best = json.loads(run("score", reference, words, "--json"))
    oracle = json.loads(run("lattice", "oracle", lattices, "--ref", reference, "--json"))
    assert oracle["utterances"] == best["utterances"]
    assert 0 < oracle["errors"] <= best["errors"] / 2


def test_the_imported_model_finds_kaldis_words_in_the_audio(kaldi, an4, tmp_path):
    run(
        "decode", "--model", kaldi.model, "--graph", kaldi.graph, an4 / "test", "-o", tmp_path / "t"
    )
    counts = json.loads(run("score", kaldi.folder / "best.ctm", tmp_path / "t", "--json"))
    assert counts["wer"] < 2  # Kaldi's stored features were compressed


def test_a_system_without_word_positions_decodes(kaldi, tmp_path):
    folder = available(SHARED / "formats" / "kaldi" / "yesno")
    tables = ("--words", folder / "words.txt", "--kaldi-phones", folder / "phones.txt")
    model = ("--kaldi-model", folder / "40.mdl", *tables, "-o", tmp_path / "yesno")
    run("import-kaldi", *model, "--fst", folder / "HCLG.fst")
    output = run(
        *("decode", "--model", tmp_path / "yesno.model", "--graph", tmp_path / "yesno.graph"),
        *(folder / "raw_mfcc_test_yesno.1.ark", "--weights=am=0.1", "--format=json"),
    )
    found = {one["id"]: one["words"] for one in map(json.loads, output.splitlines())}
    references = read_transcripts(folder / "test_filt.txt")
    assert {key: tuple(word["word"] for word in words) for key, words in found.items()} == {
        key: words for key, words in references.items() if "README" not in key
    }
    assert all(len(word["phones"]) == 1 for words in found.values() for word in words)
    mixed = attempt("import-kaldi", *model, "--fst", kaldi.folder / "HCLG.fst")
    assert "built for this model" in mixed.stderr.splitlines()[-1]
    assert mixed.returncode

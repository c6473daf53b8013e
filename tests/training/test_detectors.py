import csv
import json
import shutil

import kaldiio
import numpy as np
import pytest

from tests.support import attempt, refusal, run, write
from wfstfeat import builtin, grammars
from wfstfeat.acoustics.model import Model
from wfstfeat.data_prep import timit
from wfstfeat.formats.language.feature_table import read_feature_table
from wfstfeat.formats.language.lexicon import read_lexicon


@pytest.mark.parametrize(
    ("name", "count"), [("king-taylor", 8), ("kirchhoff", 5), ("windheuser", 18), ("livescu", 8)]
)
def test_shipped_tables_cover_arpabet_and_timit(name, count):
    table = read_feature_table(grammars.FOLDER / f"{name}.table")
    assert len(table.values) == count
    assert len(timit._TO_48) == 61
    assert all(table.rows_of([phone for phone in (*timit._TO_48, *timit._TO_48.values()) if phone]))
    assert all(table.rows_of(read_lexicon(builtin.PRONUNCIATIONS).phones()))
    assert table.rows_of(["AY1"]) == table.rows_of(["ay"])
    assert max(map(len, table.rows_of(["ay"])[0])) > 1


@pytest.mark.parametrize(
    "text",
    [
        "place,phone,voice\nlips>open,p,-\nlips,b,+\n",
        "Phone,place,voice\r\np,lips>open,-\r\nb,lips,+\r\n,,\r\n",
        'My table;;\n"phone";"place";"voice"\n"p";"lips > open";"-"\nb; lips; +;\n',
        "\ufeff# Two phones\nphone\tplace\tvoice\t\n\np\tlips>open\t-\nb\tlips\t+",
    ],
)
def test_a_table_may_come_from_a_spreadsheet(text, tmp_path):
    table = read_feature_table(write(tmp_path / "table", text))
    assert table.values == {"place": ("lips", "open"), "voice": ("+", "-")}
    assert table.rows == {"p": (("lips", "open"), ("-",)), "b": (("lips",), ("+",))}


def test_accuracy_is_reported_and_stored(streams):
    stored = json.loads(run("info", streams.detectors, "--json"))["frame_accuracy"]
    assert streams.report.split() == [
        "band",
        f"{stored['band']:.1%}",
        "even",
        f"{stored['even']:.1%}",
    ]
    assert min(stored.values()) > 0.8


def test_the_papers_architecture_has_a_network_for_each_feature(streams, tmp_path):
    run(*streams.train, "--architecture=separate", "--epochs=10", "-o", tmp_path / "det")
    _, detectors = Model.load(tmp_path / "det").require_detectors()
    assert [(len(net.layers), net.output_dims) for net in detectors.networks] == [(2, 4), (2, 2)]
    assert min(detectors.accuracies.values()) > 0.8


def test_posteriors_on_new_speech_as_a_table_and_as_an_archive(tones, streams, tmp_path):
    detect = ("detect", "--model", streams.detectors, tones.test)
    rows = list(csv.DictReader(run(*detect).splitlines(), delimiter="\t"))
    run(*detect, "-o", tmp_path / "a.ark")
    matrix = np.vstack([matrix for _, matrix in kaldiio.load_ark(str(tmp_path / "a.ark"))])
    assert np.array([[*row.values()][2:] for row in rows], float) == pytest.approx(matrix, abs=1e-4)
    assert matrix.sum(axis=1) == pytest.approx(2, abs=1e-4)
    agreement = [
        any(start <= float(row["seconds"]) + 0.0125 < end for start, end in tones.spans[row["id"]])
        == (float(row["band=none"]) < 0.5)
        for row in rows
    ]
    assert np.mean(agreement) > 0.9


def test_the_ideal_feature_is_the_truth_and_the_others_are_detected(tones, streams, tmp_path):
    detect = ("detect", "--model", streams.detectors, tones.test)
    run(*detect, "-o", tmp_path / "real.ark")
    run(*detect, "--ideal=band", *streams.labels, "-o", tmp_path / "ideal.ark")
    real, ideal = (
        np.vstack([matrix for _, matrix in kaldiio.load_ark(str(tmp_path / name))])
        for name in ("real.ark", "ideal.ark")
    )
    assert set(ideal[:, :4].ravel()) == {0, 1}
    assert (ideal[:, :4].argmax(axis=1) == real[:, :4].argmax(axis=1)).mean() > 0.8
    assert np.array_equal(ideal[:, 4:], real[:, 4:])
    assert "only band, even" in refusal(*detect, "--ideal=manner", *streams.labels)


def test_the_feature_hmm_decodes_audio_or_stored_posteriors_alike(tones, streams, tmp_path):
    system = ("--model", streams.features, "--graph", tmp_path / "graph")
    run("graph", *system[:2], "--phone-lm", streams.bigram, "-o", system[3])
    for name in ("text", "utt2spk"):
        shutil.copy(tones.test / name, tmp_path)
    stored = ("-o", tmp_path / "feats.ark", "--scp", tmp_path / "feats.scp")
    run("detect", "--model", streams.detectors, tones.test, *stored)
    heard = run("decode", *system, tones.test, "--format=json")
    assert heard == run("decode", *system, tmp_path, "--format=json")

    aligner = ("--model", tones.model, "--lexicon", tones.lexicon)
    run("align", *aligner, tones.test, "--phones", "--format=text", "-o", tmp_path / "true")
    run("decode", *system, tones.test, "-o", tmp_path / "found")
    assert json.loads(run("score", tmp_path / "true", tmp_path / "found", "--json"))["wer"] < 15


def test_mistakes_show_before_any_training(tones, streams, tmp_path):
    train = ("train", "detectors", tones.train, "-o", tmp_path / "det")
    short = write(tmp_path / "table", "phone band\nsil none\naa low\n")
    assert "no row for IY, M, S, T" in refusal(*train, *streams.labels, "--table", short)
    ragged = write(tmp_path / "table", "phone band\nsil none\naa low high\n")
    assert "table:3: expected" in refusal(*train, *streams.labels, "--table", ragged)
    assert "give --aligner" in refusal(*train)
    assert "king-taylor" in refusal(*train, "--table", "king")
    assert "has no detectors" in attempt("detect", "--model", tones.model, tones.test).stderr

import json
import math
import tomllib

import kaldiio
import numpy as np
import pynini
import pytest
import soundfile

from tests.oracles import word_sequences
from tests.support import attempt, refusal, run, write
from wfstfeat.acoustics.model import Model
from wfstfeat.lattice.archive import LatticeArchive


def json_lines(*arguments):
    return [json.loads(line) for line in run(*arguments, "--format=json").splitlines()]


@pytest.fixture(scope="module")
def rich(tones, streams, tmp_path_factory):
    """Lattices of many paths, with a column from every kind of model."""
    folder = tmp_path_factory.mktemp("rich")
    run(*tones.decode, tones.test, "--weights=am=0.0007", "--lattices", folder / "first")
    models = {"own": tones.model, "feat": streams.features, "det": streams.detectors}
    added = [f"--stream={name}={path}" for name, path in (models | {"ph": streams.bigram}).items()]
    for jobs in "12":
        run(
            "rescore",
            folder / "first",
            "--data",
            tones.test,
            *added,
            "-j",
            jobs,
            "--lattices",
            folder / jobs,
        )
    assert (folder / "1").read_bytes() == (folder / "2").read_bytes()
    return folder / "1"


@pytest.mark.parametrize("output_format", ["text", "ctm", "trn", "json"])
def test_without_changes_it_prints_what_decode_printed(output_format, tones, tmp_path):
    shown = ("--format", output_format)
    first = run(*tones.decode, tones.test, *shown, "--lattices", tmp_path / "lat")
    assert run("rescore", tmp_path / "lat", *shown) == first


def test_the_first_passes_own_model_reproduces_its_column(rich):
    ranked = json_lines("lattice", "nbest", rich, "-n", 20)
    assert len(ranked) > 100
    for found in ranked:
        assert found["costs"]["own"] == pytest.approx(found["costs"]["am"], rel=1e-5)


def test_it_does_so_on_phone_lattices_too(tones, streams, tmp_path):
    system = ("--model", tones.model, "--graph", tmp_path / "graph")
    run("graph", *system[:2], "--phone-lm", streams.bigram, "-o", system[3])
    run("decode", *system, tones.test, "--weights=am=0.01", "--lattices", tmp_path / "lat")
    added = (f"--stream=own={tones.model}", "--lattices", tmp_path / "lat")
    run("rescore", tmp_path / "lat", "--data", tones.test, *added)
    for found in json_lines("lattice", "nbest", tmp_path / "lat"):
        assert found["costs"]["own"] == pytest.approx(found["costs"]["am"], rel=1e-5)


def test_the_detector_column_is_the_log_posterior_over_the_prior(rich, tones, streams, tmp_path):
    run("detect", "--model", streams.detectors, tones.test, "-o", tmp_path / "a.ark")
    posteriors, model = (
        dict(kaldiio.load_ark(str(tmp_path / "a.ark"))),
        Model.load(streams.detectors),
    )
    log_priors = dict(
        zip(
            model.inventory.phones,
            model.scorer.log_priors[model.inventory.root_offsets[:-1]],
            strict=True,
        )
    )
    columns = {"SIL": [3, 4], "AA": [1, 4], "IY": [1, 5], "M": [2, 4], "S": [0, 5]}
    checked = 0
    for found in json_lines("lattice", "nbest", rich):
        phones = [phone for word in found["words"] for phone in word["phones"]]
        if all(phone["phone"] in columns for phone in phones):  # T varies by state
            logs = np.log(np.maximum(posteriors[found["recording"]], 1e-6))
            names = np.full(len(logs), "SIL")
            for phone in phones:
                names[round(100 * phone["start"]) : round(100 * phone["end"])] = phone["phone"]
            pairs = zip(names, logs.astype(float), strict=True)
            expected = sum(
                float(log_priors[name]) - row[columns[name]].sum() for name, row in pairs
            )
            assert found["costs"]["det"] == pytest.approx(expected, abs=0.01)
            checked += 1
    assert checked > 5


def test_tuned_weights_give_the_errors_that_tune_reported(rich, tones, tmp_path):
    bad = "--weights=am=0.00001,words=3"
    result = attempt("tune", rich, "--ref", tones.test / "text", bad, "-o", tmp_path / "w.toml")
    assert (
        list(tomllib.loads((tmp_path / "w.toml").read_text()))
        == LatticeArchive(rich).schema.columns
    )
    errors = []
    for weights in (bad, f"--weights={tmp_path / 'w.toml'}"):
        run("rescore", rich, weights, "-o", tmp_path / "hyp")
        errors.append(
            json.loads(run("score", tones.test / "text", tmp_path / "hyp", "--json"))["errors"]
        )
    assert errors[0] > errors[1] == 0
    assert f"{errors[0]} errors in 36 words, now 0" in result.stderr


def test_export_nbest_prune_and_oracle_agree(rich, tones, tmp_path):
    run("lattice", "convert", rich, "--format=fst", "-o", tmp_path)
    fst = pynini.Fst.read(str(tmp_path / "u000.fst"))
    costs = word_sequences(fst, 3)
    listed = [f for f in json_lines("lattice", "nbest", rich, "-n", 4) if f["recording"] == "u000"]
    weights = LatticeArchive(rich).schema.weights
    totals = [sum(weights[name] * cost for name, cost in f["costs"].items()) for f in listed]
    assert totals == pytest.approx(sorted(costs.values())[:4], abs=1e-3)
    assert listed[0]["text"] == pynini.shortestpath(fst).string(fst.output_symbols())

    run("lattice", "prune", rich, "--lattice-beam=0", "-o", tmp_path / "one")
    assert run("rescore", tmp_path / "one") == run("rescore", rich)
    assert json.loads(run("lattice", "density", tmp_path / "one", "--json"))["arcs_per_word"] == 1
    run("lattice", "oracle", rich, "--ref", tones.test, "-o", tmp_path / "nearest")
    assert (tmp_path / "nearest").read_text() == (tones.test / "text").read_text()


def test_a_plain_acceptor_takes_its_symbols_from_a_file(rich, tmp_path):
    only_see = pynini.Fst()
    only_see.set_start(only_see.add_state()).set_final(0).add_arc(0, pynini.Arc(7, 7, math.e, 0))
    only_see.write(str(tmp_path / "fst"))
    symbols = ("--words", write(tmp_path / "words.txt", "<eps> 0\nsee 7\n"))
    results = json_lines("rescore", rich, f"--stream=see={tmp_path / 'fst'}", *symbols)
    accepted = [found for found in results if found["costs"]["see"]]
    assert len(results) == 12 > len(accepted) > 0
    for found in accepted:
        assert found["text"].split() == ["see"] * round(found["costs"]["see"] / math.e)


def test_mistakes_list_what_exists_and_write_nothing(rich, tones, tmp_path):
    rescore = ("rescore", rich, "--lattices", tmp_path / "out", "-o", tmp_path / "out.txt")
    columns = "the columns are am, lm, pron, words, own, feat, det, ph"
    assert columns in refusal(*rescore, "--weights=faet=1")
    assert columns in refusal("tune", rich, "--ref", tones.test, "--weights=faet=1")
    own = f"--stream=own={tones.model}"
    assert "--data" in refusal(*rescore, own)
    assert "NAME=FILE" in refusal(*rescore, f"--stream={tones.model}")
    assert "is a graph file" in refusal(*rescore, f"--stream=x={tones.graph}")
    soundfile.write(tmp_path / "u000.wav", np.full(800, 0.1), 8000)
    assert "frames, and its lattice has" in refusal(*rescore, own, "--data", tmp_path)
    (tmp_path / "u000.wav").rename(tmp_path / "other.wav")
    assert "has no utterance u000, only other" in refusal(*rescore, own, "--data", tmp_path)
    assert "are not those of" in refusal("tune", rich, "--ref", write(tmp_path / "ref", "x see\n"))
    assert not list(tmp_path.glob("*out*"))

import json
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import attempt, refusal, run, write
from wfstfeat.acoustics.features import extraction
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.cli.main import command
from wfstfeat.formats.speech.data_dir import read_data_dir
from wfstfeat.training.neural import sequences, tdnn_hybrid
from wfstfeat.training.neural.dev_check import DevCheck


@pytest.fixture(scope="module")
def made(tones, streams, tmp_path_factory):
    folder = tmp_path_factory.mktemp("adapted")
    made = SimpleNamespace(
        **{name: folder / name for name in ("sat", "tdnn", "mmi", "both", "noisy")}
    )
    data = (tones.train, "--lexicon", tones.lexicon)
    run("train", "gmm", *data, "--tree", tones.model, "--adapt", "--gaussians=120", "-o", made.sat)
    run(
        "mix-noise",
        tones.train,
        "--noise=white",
        "--snr=0",
        "--sample-rate=11025",
        "-o",
        made.noisy,
    )
    made.train = ("train", "tdnn", *data, "--aligner", made.sat, "--hidden-units=32")
    more = ("--adapt", "--table", streams.table, "--copy", made.noisy)
    run(*made.train, *more, "--epochs=8", "-o", made.tdnn)
    run(*made.train[:-1], *more, "--mmi", made.tdnn, "--epochs=1", "-o", made.mmi)
    run("train", "combination", made.sat, made.tdnn, "-o", made.both)
    return made


def error_rate(tones, model, data, tmp_path):
    run("decode", "--model", model, "--graph", tones.graph, data, "-o", tmp_path / "words")
    return float(run("score", tones.test / "text", tmp_path / "words").split()[1].rstrip("%"))


@pytest.mark.parametrize("name", ["sat", "mmi", "both"])
def test_one_call_decodes_and_rescoring_hears_the_same(name, made, tones, tmp_path):
    model, lattices = getattr(made, name), tmp_path / "lat"
    assert error_rate(tones, model, tones.test, tmp_path) < 10
    decode = ("decode", "--model", model, "--graph", tones.graph, tones.test, "--format=json")
    whole = run(*decode, "-j3", "--lattices", lattices)
    assert whole == run(*decode, "--shard=1/2") + run(*decode, "--shard=2/2")
    again = run("rescore", lattices, "--data", tones.test, f"--stream=x={model}", "--format=json")
    for costs in (json.loads(line)["costs"] for line in again.splitlines()):
        assert costs["x"] == pytest.approx(costs["am"], rel=0.02, abs=15)  # transitions differ


def test_a_noisy_copy_teaches_the_noise(made, tones, tmp_path):
    run("mix-noise", tones.test, "--noise=white", "--snr=0", "-o", noisy := tmp_path / "noisy")
    assert error_rate(tones, made.tdnn, noisy, tmp_path) < 15
    assert error_rate(tones, tones.model, noisy, tmp_path) > 30


def test_adaptation_does_not_depend_on_what_is_kept_in_memory(made, tones, monkeypatch):
    model, utterances = Model.load(made.sat), read_data_dir(tones.train)[::4]
    adapted = Extractor(model.front_end, utterances)(utterances[0])
    plain = Extractor(model.front_end.before(model.front_end.steps[-1]), utterances)(utterances[0])
    assert abs(adapted - plain).mean() > 0.02
    monkeypatch.setattr(extraction, "_MAX_WHOLE_FRAMES", 10)
    again = Extractor(model.front_end, utterances)(utterances[0])
    assert again == pytest.approx(adapted, abs=0.02)


def test_samples_are_adapted_as_their_file_is(made, tones):
    recognizer, path = wfstfeat.Recognizer(made.sat, tones.graph), tones.test / "u002.wav"
    stream = recognizer.stream(8000, normalize_by=path, split=False)
    stream.feed(soundfile.read(path)[0])
    assert stream.finish()[0].costs == pytest.approx(recognizer.decode(path).costs, rel=1e-4)


def test_the_heads_are_detectors_like_any_others(made, tones, tmp_path):
    names, *rows = (
        line.split("\t") for line in run("detect", "--model", made.tdnn, tones.test).splitlines()
    )
    quiet = np.array([float(row[names.index("band=none")]) for row in rows if row[0] == "u000"])
    start, end = tones.spans["u000"][0]
    assert quiet[5] > 0.9 > 0.1 > quiet[round(50 * (start + end))]
    tandem = ("--lexicon", tones.lexicon, "--features", made.tdnn, "--tree", tones.model)
    run("train", "gmm", tones.train, *tandem, "--mixtures=1", "-o", tmp_path / "feat")
    assert error_rate(tones, tmp_path / "feat", tones.test, tmp_path) < 15


def test_threads_do_not_change_the_network(made, tmp_path):
    for jobs in (1, 2):
        run(*made.train, "--no-detectors", "--epochs=1", f"-j{jobs}", "-o", tmp_path / str(jobs))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_a_residual_network_goes_on_from_its_own_alignments(tones, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    train = ("train", "tdnn", tones.train, "--lexicon", tones.lexicon, "--no-detectors")
    train += ("--normalize=none",)
    shape = ("--architecture=residual", "--hidden-units=24")
    run(*train, *shape, "--aligner", tones.model, "--epochs=8", "-o", first)
    run(*train, "--aligner", first, "--start", first, "--epochs=1", "-o", second)
    old, new = (Model.load(path).front_end.steps[-1].network.layers for path in (first, second))
    assert [bool(layer.bypass) for layer in new] == [False, *[True] * 8, False]
    assert 0.5 < np.corrcoef(old[4].weights.ravel(), new[4].weights.ravel())[0, 1] < 0.9999
    assert error_rate(tones, second, tones.test, tmp_path) < 15
    assert "is fixed by --start" in refusal(
        *train, *shape, "--aligner", first, "--start", first, "-o", second
    )


def test_a_large_corpus_gets_mmi_at_every_third_frame(tones, tmp_path, monkeypatch):
    first, second = tmp_path / "first", tmp_path / "second"
    train = ("train", "tdnn", tones.train, "--lexicon", tones.lexicon, "--no-detectors")
    run(*train, "--hidden-units=24", "--aligner", tones.model, "--epochs=4", "-o", first)
    criteria, gradients = set(), sequences.SequenceHeads.gradients

    def watched(heads, *arguments):
        criteria.add(heads.criterion)
        return gradients(heads, *arguments)

    monkeypatch.setattr(sequences.SequenceHeads, "gradients", watched)
    monkeypatch.setattr(tdnn_hybrid, "_LARGE_CORPUS_FRAMES", 0)
    more = ("--aligner", first, "--mmi", first, "--epochs=2", "--augmentation=0.7", "-o", second)
    command.main(list(map(str, (*train, *more))), standalone_mode=False)
    assert criteria == {sequences.EVERY_THIRD_FRAME}
    assert error_rate(tones, second, tones.test, tmp_path) < 15


@pytest.mark.parametrize(("counts", "kept"), [((5, 3, 4, 6), 1), ((5, 3, 4, 3), 3)])
def test_the_network_with_the_fewest_dev_errors_is_kept(counts, kept, tones, tmp_path, monkeypatch):
    """Three epochs are judged, and then the model that training started from."""
    first, second, judged = tmp_path / "first", tmp_path / "second", []
    train = ("train", "tdnn", tones.train, "--lexicon", tones.lexicon, "--no-detectors")
    train += ("--aligner", tones.model)

    def errors(_, model):
        judged.append(model.scorer.network.layers[0].weights)
        return counts[len(judged) - 1]

    monkeypatch.setattr(DevCheck, "errors", errors)
    more = ("--mmi", first, "--epochs=3", "--dev", tones.test, "--graph", tones.graph, "-o", second)
    for options in (("--hidden-units=8", "--epochs=1", "-o", first), more):
        command.main(list(map(str, (*train, *options))), standalone_mode=False)
    weights = Model.load(second).scorer.network.layers[0].weights
    assert [np.array_equal(weights, one) for one in judged] == [n == kept for n in range(4)]


def test_dev_errors_are_those_of_decode_and_tune(made, tones, tmp_path):
    run("mix-noise", tones.test, "--noise=pink", "--snr=-20", "-o", noisy := tmp_path / "noisy")
    model, lattices = Model.load(made.tdnn), tmp_path / "lat"
    inputs = model.front_end.before(model.front_end.steps[-1])
    errors = DevCheck(noisy, tones.graph, model, inputs, 2).errors(model)
    search = ("--model", made.tdnn, "--graph", tones.graph, "--weights=am=0.125")
    run("decode", noisy, *search, "--lattices", lattices)
    tuned = run("tune", lattices, "--ref", noisy, "--restarts=1", "--json", "-o", tmp_path / "w")
    assert 0 < errors == json.loads(tuned)["errors"]


def test_mistakes(made, tones, tmp_path):
    train = ("train", "tdnn", tones.train, "--lexicon", tones.lexicon, "--aligner", tones.model)
    assert "does not adapt" in refusal(*train, "--adapt", "-o", tmp_path / "model")
    table = write(tmp_path / "table", "phone band\nsil none\naa low\n")
    assert "has no row for" in refusal(*train, "--table", table, "-o", tmp_path / "model")
    assert "is no TDNN" in refusal(*train, "--mmi", made.sat, "-o", tmp_path / "model")
    assert "another --adapt" in refusal(*train, "--mmi", made.tdnn, "-o", tmp_path / "model")
    result = attempt(*train, "--copy", tones.test, "-o", tmp_path / "model")
    assert "make the copy with" in result.stderr

"""Every kind of model, trained by its command, through decode, align and rescore."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import attempt, refusal, run
from wfstfeat.acoustics.model import Model

TIED = "tied-mixture --tree {tri} --gaussians 48"
RECIPES = {
    "mlp": "detectors --aligner {tri} --table {table} --architecture mlp --epochs 3",
    "small": "detectors --aligner {tri} --table {binary} --architecture small --epochs 15",
    "own-tree": "tied-mixture --aligner {tri} --gaussians 48 --covariance diagonal",
    "tied": TIED,
    "af": TIED + " --features {mlp}",
    "selected": TIED + " --features {mlp} --observe joint --select 42",
    "lda": "gmm --tree {tri} --features {mlp} --observe joint --lda 8 --mixtures 1",
    "mono": "gmm --tree {small} --aligner {tri} --mixtures 1",
    "product": "combination {tri} {af} {lda} --weights tri=2",
    "bark-and-mfcc": "combination {minimal} {mono} --rule sum",
    "d": "hidden --aligner {tri} --table {table} --gaussians 30",
    "c": "hidden --aligner {tri} --table {table} --gaussians 30 --structure c",
    "edge": "phone-edge {tri} {c} --weights phone=0.4,feature=0.5",
    "b": "hidden --aligner {tri} --table {table} --gaussians 30 --structure b",
    "left": "gmm --tree {tri} --deltas L --mixtures 2",
    "maxent": "maxent --aligner {left} --deltas 1 --iterations 20",
    **{
        name: f"hybrid --features {{small}} --variant {name}"
        for name in ("reduced", "minimal", "chain", "learned")
    },
}
BINARY = """phone loud low high odd
sil - - - -
aa + + - -
iy + + - +
m + - - -
s + - + +
t + - + -
"""


@pytest.fixture(scope="module")
def models(tones, streams, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "binary").write_text(BINARY)
    given = {"tri": tones.model, "table": streams.table, "binary": folder / "binary"}

    @cache
    def made(name):
        if name in given:
            return given[name]
        kind, *words = RECIPES[name].split()
        data = (
            ()
            if kind in ("combination", "phone-edge")
            else (tones.train, "--lexicon", tones.lexicon)
        )
        words = [made(word[1:-1]) if word[0] == "{" else word for word in words]
        (folder / f"{name}.out").write_text(run("train", kind, *data, *words, "-o", folder / name))
        return folder / name

    return made


def graph_for(model, tones):
    graph, source = model.with_suffix(".graph"), ("--grammar", tones.graph.with_suffix(".jsgf"))
    run("graph", "--model", model, "--lexicon", tones.lexicon, *source, "-o", graph)
    return graph


def share_right(text, tones):
    truth = set((tones.test / "text").read_text().splitlines())
    return len(truth & set(text.splitlines())) / len(truth)


@pytest.mark.parametrize(
    "name",
    [name for name in RECIPES if name not in ("mlp", "small", "mono", "c", "b", "left", "maxent")],
)
def test_it_decodes_new_speech(name, models, tones):
    model = models(name)
    is_shared = Model.load(model).fingerprint == Model.load(tones.model).fingerprint
    assert is_shared == (name in ("tied", "af", "selected", "lda", "product", "edge"))
    graph = tones.graph if is_shared else graph_for(model, tones)
    assert share_right(run("decode", "--model", model, "--graph", graph, tones.test), tones) > 0.8


@pytest.mark.parametrize(
    "name", ["tied", "bark-and-mfcc", "chain", "learned", "edge", "b", "maxent"]
)
def test_it_aligns_and_rescores(name, models, tones, rivals):
    aligned = run(
        "align", "--model", models(name), "--lexicon", tones.lexicon, tones.test, "--format=ctm"
    )
    starts = [float(line.split()[2]) for line in aligned.splitlines()]
    truth = [start for spans in tones.spans.values() for start, _ in spans]
    assert np.median(abs(np.array(starts) - truth)) < 0.04
    stream = ("--stream", f"new={models(name)}", "--data", tones.test)
    deaf = rescored_errors(tones, rivals, "--weights=am=0,words=-3")
    assert rescored_errors(tones, rivals, *stream, "--weights=am=0,words=-3,new=0.2") < 0.6 * deaf


def rescored_errors(tones, rivals, *options):
    run("rescore", rivals, *options, "-o", found := rivals.with_suffix(".txt"))
    return json.loads(run("score", tones.test, found, "--json"))["wer"]


def test_a_combination_gives_each_member_its_own_features(models, tones):
    samples = soundfile.read(tones.test / "u000.wav", dtype="float32")[0] * 32768
    whole, *parts = (Model.load(models(n)).front_end for n in ("bark-and-mfcc", "minimal", "mono"))
    found, *wanted = (one.apply_steps(one.analyze(samples)) for one in (whole, *parts))
    assert found == pytest.approx(np.hstack(wanted), abs=1e-5)
    recognizer = wfstfeat.Recognizer(models("product"), tones.graph)
    assert recognizer.decode(tones.test / "u000.wav").text


def test_the_features_that_stay_are_printed_and_stored(models):
    kept = models("selected").with_suffix(".out").read_text().split()
    assert len(kept) == len(set(kept)) == 42
    assert {"c1", "band=low"} < set(kept)
    assert " ".join(kept) in json.loads(run("info", models("selected"), "--json"))["features"]


def test_the_mlps_have_nine_frames_and_a_hundred_units(models):
    _, detectors = Model.load(models("mlp")).require_detectors()
    assert [net.layers[0].weights.shape for net in detectors.networks] == [(351, 100)] * 2


def test_mismatches_are_refused_with_the_way_out(models, tones, tmp_path):
    combine = ("train", "combination", "-o", tmp_path / "model", tones.model)
    assert f"--tree {tones.model}" in refusal(*combine, models("own-tree"))
    assert "to tri, tied" in refusal(*combine, models("tied"), "--weights=mfcc=2")
    train = (tones.train, "--lexicon", tones.lexicon, "-o", tmp_path / "model")
    assert "fixed by --tree" in refusal("train", "gmm", *train, "--tree", tones.model, "--states=9")
    hybrid = ("train", "hybrid", *train, "--variant=reduced", "--features")
    assert "some of loud, low" in refusal(*hybrid, models("small"), "--without=nasal")
    assert "own file" in refusal(*hybrid, models("minimal"))
    assert not (tmp_path / "model").exists()


def test_a_model_of_whole_paths_is_for_rescoring(models, tones, tmp_path):
    decoded = attempt("decode", "--model", models("maxent"), "--graph", tones.graph, tones.test)
    assert "rescore --stream" in decoded.stderr
    assert "whole paths" in refusal(
        "train", "phone-edge", tones.model, models("b"), "-o", tmp_path / "m"
    )
    edge = ("train", "phone-edge", tones.model, models("c"), "-o", tmp_path / "m")
    assert "phone from 0 to 1" in refusal(*edge, "--weights=phone=2")
    train = ("train", "maxent", tones.train, "--lexicon", tones.lexicon, "-o", tmp_path / "m")
    assert "is not a GMM over cepstra" in refusal(*train, "--aligner", models("lda"))


def test_the_effective_language_model_lists_each_transcript(tones):
    found = run(
        "effective-lm", tones.test, "--model", tones.model, "--lexicon", tones.lexicon, "--json"
    )
    texts = {line.partition(" ")[2] for line in (tones.test / "text").read_text().splitlines()}
    assert json.loads(found).keys() == texts
    assert next(iter(json.loads(found).values())) == 0 > min(json.loads(found).values())

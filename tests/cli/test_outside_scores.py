import json

import kaldiio
import numpy as np
import pytest

import wfstfeat
from tests.support import SHARED, attempt, available, refusal, run, write
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.formats.speech.inputs import find_utterances

COLUMNS = "eh_|lo"
FRAMES = "____hh_e_l_lo____|___h_e_______"


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ctc")
    tokens = write(folder / "tokens.txt", "\n".join(COLUMNS))
    grammar = write(folder / "g.jsgf", "public <s> = (Hello | he | hell)+;")
    run("graph", "--tokens", tokens, "--grammar", grammar, "--garbage", "-o", folder / "graph")
    return folder / "graph"


def logits(frames):
    return 9 * np.eye(len(COLUMNS), dtype=np.float32)[[COLUMNS.index(c) for c in frames]] + 5


def test_every_container_and_kind_of_score_gives_the_same_times(graph, tmp_path):
    shares = np.exp(logits(FRAMES)) / np.exp(logits(FRAMES)).sum(axis=1, keepdims=True)
    np.save(tmp_path / "a.npy", logits(FRAMES)[None].astype(np.float16))
    np.savez_compressed(tmp_path / "x.npz", b=shares)
    kaldiio.save_ark(str(tmp_path / "x.ark"), {"c": np.log(shares)})
    decode = ("decode", "--graph", graph, *sorted(tmp_path.iterdir()), "--frame-shift", 0.04)
    for options in ([], ["--skip-blanks", 0.99]):
        lines = run(*decode, "--format=ctm", *options).splitlines()
        assert sorted(line.rsplit(maxsplit=1)[0] for line in lines) == [
            f"{key} 1 {times}" for key in "abc" for times in ("0.160 0.360 Hello", "0.840 0.120 he")
        ]


def test_the_blank_penalty_and_garbage(graph):
    unsure = logits("_h_e_l_l_o_")
    unsure[[5, 7, 9], COLUMNS.index("_")] = 15
    assert wfstfeat.Recognizer(graph=graph).decode_scores(unsure).text == "he"
    assert wfstfeat.Recognizer(graph=graph, blank_penalty=2).decode_scores(unsure).text == "Hello"
    assert wfstfeat.Recognizer(graph=graph).decode_scores(logits("_o_l_e|l_e_o")).text == "<unk>"


def test_long_scores_are_cut_and_joined(graph, tmp_path):
    np.save(tmp_path / "long.npy", logits((FRAMES + "|" + "_" * 68) * 60))
    decode = ("decode", "--graph", graph, tmp_path / "long.npy", "--skip-blanks", 0.99)
    printed = run(*decode, "--format=json", "--lattices", tmp_path / "lat")
    starts = [word["start"] for word in json.loads(printed)["words"]]
    assert starts == pytest.approx([2 * n + start for n in range(60) for start in (0.08, 0.42)])
    stored = json.loads(run("rescore", tmp_path / "lat", "--format=json"))
    assert stored["words"] == json.loads(printed)["words"]
    assert run(*decode, "--split") == "".join(f"long-{n + 1:04} Hello he\n" for n in range(60))


def test_a_real_network_and_a_boost(tmp_path):
    folder = available(SHARED / "formats" / "ctc")
    said = "i have a good deal of will you remember and what i have set my mind upon no doubt i "
    said += "shall some day achieve"
    run("lm", write(tmp_path / "text", f"{said}\nsomeday\n"), "-o", tmp_path / "lm")
    graph = ("--tokens", folder / "tokens.txt", "--topology=ctc", "--lm", tmp_path / "lm")
    run("graph", *graph, "-o", tmp_path / "graph")
    decode = ("decode", "--graph", tmp_path / "graph", folder / "libri.npy")
    assert run(*decode) == f"libri {said}\n"
    boosts = write(tmp_path / "boost", "# a comment\nShall Someday :12\nzebra crossing\n")
    result = attempt(*decode, "--boost", boosts)
    assert "shall someday achieve" in result.stdout
    assert "zebra, crossing" in result.stderr


def test_scores_of_hmm_states(tones, tmp_path):
    model, utterances = Model.load(tones.model), find_utterances([tones.test])
    features = Extractor(model.front_end, utterances)
    np.savez(tmp_path / "s.npz", **{u.id: model.scorer.log_scores(features(u)) for u in utterances})
    assert run("decode", "--graph", tones.graph, tmp_path / "s.npz") == run(
        *tones.decode, tones.test
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (logits(FRAMES).T, "transpose it"),
        (logits(FRAMES) * np.nan, "NaN"),
        (np.zeros((2, 2, 3, 6)), "shape (2, 2, 3, 6)"),
        (np.array([{}]), "without objects"),
    ],
)
def test_bad_scores(graph, tmp_path, matrix, message):
    np.save(tmp_path / "bad.npy", matrix)
    assert message in refusal("decode", "--graph", graph, tmp_path / "bad.npy")

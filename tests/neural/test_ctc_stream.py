"""A CTC network as a stream."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.networks import HOP, RATE, TOKENS, WORDS, spoken
from tests.oracles import paths, random_lattice
from tests.support import refusal, run
from wfstfeat import WfstfeatError
from wfstfeat.arrays import log_softmax
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.rescoring.ctc import CtcAligner


def viterbi(scores, words, separator):
    """The cost of the best alignment, by the textbook recursion. The blank is column 0."""
    gap = np.maximum(scores[:, 0], scores[:, separator or 0])
    states = [(gap, True)]  # each one's scores, and whether it may be skipped
    for number, word in enumerate(words):
        if number and separator:
            states += [(scores[:, 0], True), (scores[:, separator], False), (gap, True)]
        elif number:
            states += [(scores[:, 0], word[0] != words[number - 1][-1])]
        for before, token in itertools.pairwise([None, *word]):
            states += [(scores[:, 0], token != before)] * (before is not None)
            states += [(scores[:, token], False)]
    states.append((gap, True))

    def entering(best, state, start):
        if state == 0:
            return start
        skipped = entering(best, state - 1, start) if states[state - 1][1] else -np.inf
        return max(best[state - 1], skipped)

    best = [-np.inf] * len(states)
    for frame in range(len(scores)):
        start = -np.inf if frame else 0
        best = [
            max(best[s], entering(best, s, start)) + row[frame] for s, (row, _) in enumerate(states)
        ]
    return -entering(best, len(states), -np.inf)


@pytest.mark.parametrize(
    ("names", "spellings", "separator"),
    [
        (["_", "|", "x", "y"], {"x": [2], "xy": [2, 3], "yy": [3, 3]}, 1),
        (["_", "▁x", "▁y", "y"], {"x": [1], "xy": [1, 3], "yy": [2, 3]}, None),
    ],
)
@pytest.mark.parametrize("seed", range(12))
def test_the_best_path_through_each_arc_is_found(seed, names, spellings, separator):
    random = np.random.default_rng(seed)
    lattice = random_lattice(random, 5, 9)
    lattice = replace(lattice, schema=replace(lattice.schema, words=("<eps>", *spellings)))
    scores = log_softmax(random.normal(0, 3, (lattice.n_frames, 4)).astype("f4"))
    column = CtcAligner(Tokens(Path(), tuple(names), 0), 0.01).arc_costs(lattice, [scores])
    columns = [None, *spellings.values()]
    every = list(map(list, paths(lattice)))
    true = [viterbi(scores, [columns[w] for w in lattice.words[p] if w], separator) for p in every]
    ours = [column[path].sum() for path in every]
    if separator:
        assert min(ours) == pytest.approx(min(true), abs=1e-3)
        assert true[np.argmin(ours)] == pytest.approx(min(true), abs=1e-3)
    for arc in range(lattice.n_arcs):
        through = [number for number, path in enumerate(every) if arc in path]
        least = min(true[number] for number in through)
        # Without a separator, a word needs a blank before it if any word there ends as it begins.
        assert min(ours[number] for number in through) >= least - 1e-3
        if separator:
            assert min(ours[number] for number in through) == pytest.approx(least, abs=1e-3)


def misheard(random, words):
    """The samples, and the result of a network that confuses C and B, and whose words are early."""
    samples, _, labels = spoken(random, words)
    logits = 9 * np.eye(len(TOKENS))[np.roll(labels, -4)]
    b, c = TOKENS.index("B"), TOKENS.index("C")
    logits[:, b] = logits[:, [b, c]].max(axis=1)
    logits[:, c] = logits[:, b] - 0.3
    recognizer = wfstfeat.Recognizer(tokens=TOKENS, frame_shift=HOP / RATE, lattice_beam=9)
    return samples, recognizer, logits


def test_it_corrects_another_networks_lattice(network, tmp_path):
    samples, recognizer, logits = misheard(np.random.default_rng(0), said := WORDS[:4])
    first = recognizer.decode_scores(logits)
    assert first.text == "BAT BAT AT TAB"
    rescorer = wfstfeat.Rescorer({"ctc": f"hf:{network}"}, weights={"ctc": 1})
    second, direct = rescorer.rescore(first, samples, RATE), wfstfeat.Recognizer(network)
    assert second.text == " ".join(said)
    assert second.costs["ctc"] == pytest.approx(direct.decode(samples, RATE).costs["am"], abs=1e-3)
    with pytest.raises(WfstfeatError, match="give the speech that the lattices were decoded from"):
        rescorer.rescore(first, samples[:-RATE], RATE)

    first.lattice.save(tmp_path / "a.lat")
    soundfile.write(tmp_path / "speech.wav", samples, RATE)
    rescore = ("rescore", tmp_path / "a.lat", f"--stream=ctc={network}", "--weights=ctc=1")
    assert run(*rescore, "--data", tmp_path / "speech.wav") == f"speech {second.text}\n"
    assert "name the speech with --data" in refusal(*rescore)


def test_the_pieces_of_a_stream(network):
    random = np.random.default_rng(1)
    samples, recognizer, logits = misheard(random, ["CAT"])
    pause = np.tile(logits[-1], (40, 1)), random.normal(0, 0.003, 40 * HOP).astype("f4")
    stream = recognizer.stream()
    pieces = stream.feed(np.concatenate([logits, pause[0], logits])) + stream.finish()
    audio = np.concatenate([samples, pause[1], samples])
    rescorer = wfstfeat.Rescorer({"ctc": network}, weights={"ctc": 1})
    assert [rescorer.rescore(piece, audio, RATE).text for piece in pieces] == ["CAT", "CAT"]


def test_it_rescores_an_hmm_system_whose_words_it_cannot_all_spell(network, tones, rivals, caplog):
    first = next(iter(wfstfeat.read_lattices(rivals)))
    result = wfstfeat.Rescorer({"ctc": network}).rescore(first, tones.test / f"{first.id}.wav")
    assert result.text == first.best().text
    assert 0 < result.costs["ctc"] < np.inf
    assert caplog.text.count("cannot spell some words") == 1

"""The same calls on the real pyctcdecode and on ours."""

import inspect
import json

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

from tests.pyctcdecode.toy import LABELS, SENTENCES, spelt, spoken
from tests.support import CORPORA, available
from wfstfeat import pyctcdecode as ours

METHODS = [
    "__init__",
    "decode",
    "decode_beams",
    "decode_batch",
    "decode_beams_batch",
    "reset_params",
    "save_to_dir",
    "load_from_dir",
    "load_from_hf_hub",
    "cleanup",
    "clear_class_models",
]
ALPHABETS = [
    ["", " ", "a", "b"],
    [" ", "a", "b"],
    ["<pad>", "<s>", "</s>", "<unk>", "|", "A", "B"],
    ["a", "B", "b", "|", "[UNK]", "[PAD]", "[noise]"],
    ["_", " ", "a", "|"],
    ["", "_", " ", "a"],
    ["", "<pad>", " ", "a", "<unk>", "[UNK]"],
    ["", "天", "气", "好"],
    ["<unk>", "▁a", "▁the", "b", "s", "▁"],
    ["<pad>", "▁", "a", "b", "|"],
    ["[PAD]", "[UNK]", "[CLS]", "a", "the", "##b", "##s"],
]


def arguments(function):
    return [(one.name, one.default) for one in inspect.signature(function).parameters.values()]


def test_names_orders_and_defaults_of_arguments(real):
    pairs = [(real.build_ctcdecoder, ours.build_ctcdecoder)]
    pairs += [(real.LanguageModel, ours.LanguageModel), (real.Alphabet, ours.Alphabet)]
    for name in METHODS:
        pairs.append([getattr(one.BeamSearchDecoderCTC, name) for one in (real, ours)])
    for theirs, mine in pairs:
        assert arguments(theirs) == arguments(mine)
    for name in filter(lambda name: name.startswith("DEFAULT_"), dir(real.constants)):
        assert getattr(real.constants, name) == getattr(ours.constants, name)


@pytest.mark.parametrize("labels", ALPHABETS, ids=" ".join)
def test_labels_give_the_same_alphabet_text_and_frames(real, labels):
    theirs, mine = real.build_ctcdecoder(labels), ours.build_ctcdecoder(labels)
    assert mine._alphabet.dumps() == theirs._alphabet.dumps()
    n_columns, random = len(mine._alphabet.labels), np.random.default_rng(0)
    for _ in range(40):
        logits = 20 * np.eye(n_columns)[random.integers(n_columns, size=9)]
        [expected], [found] = theirs.decode_beams(logits), mine.decode_beams(logits)
        assert type(found) is tuple
        assert found[:2] == expected[:2]
        for (word, frames), expected_word in zip(found[2], expected[2], strict=True):
            # Within a word of pieces, an unknown one lasts until the next piece.
            assert (word, frames) == expected_word or (word == "⁇" and mine._alphabet.is_bpe)
        assert found[3:] == pytest.approx(expected[3:], abs=1e-4)


@pytest.mark.parametrize(
    ("built", "called"),
    [
        ({}, {}),
        ({"alpha": 0.9, "beta": -1.0}, {}),
        ({"lm_score_boundary": False}, {}),
        ({}, {"hotwords": ["hat", "bat sat"], "hotword_weight": 2.5}),
        ({}, {"token_min_logp": -1.0}),
        ({"kenlm_model_path": None}, {}),
    ],
    ids=str,
)
def test_beams_of_known_words_have_the_same_scores(real, arpa, built, called):
    built = {"kenlm_model_path": arpa} | built
    theirs, mine = (one.build_ctcdecoder(LABELS, **built) for one in (real, ours))
    known, n_compared = set(" ".join(SENTENCES).split()), 0
    for seed, sentence in enumerate(SENTENCES):
        logits = spoken(sentence, seed)
        expected = theirs.decode_beams(logits, 1000, -60.0, **called)
        found = {beam[0]: beam for beam in mine.decode_beams(logits, **called)}
        if known.issuperset(expected[0][0].split()):
            assert next(iter(found)) == expected[0][0] == mine.decode(logits, **called)
        for text, _, _, *scores in expected:
            if known.issuperset(text.split()) and scores[1] > expected[0][4] - 5:
                assert found[text][3:] == pytest.approx(scores, abs=1e-3)
                n_compared += 1
    assert n_compared > 15


@pytest.mark.parametrize("boundary", [True, False])
def test_a_state_continues_the_sentence(real, arpa, boundary):
    scores = []
    for library in (real, ours):
        decoder, state = library.build_ctcdecoder(LABELS, arpa, lm_score_boundary=boundary), None
        for words in ("the", "zork", "a", "bat|sat", "the|cat", "sat"):
            _, state, _, _, score = decoder.decode_beams(spelt(words), lm_start_state=state)[0]
            scores += [score] * (words != "zork")
    assert scores[5:] == pytest.approx(scores[:5], abs=1e-4)


def test_batches_have_the_same_shape(real, arpa):
    batch = np.stack([spelt("the|cat"), spelt("a|bat|a")])
    theirs, mine = (one.build_ctcdecoder(LABELS, arpa) for one in (real, ours))
    assert mine.decode_batch(None, batch) == theirs.decode_batch(None, batch)
    for [found], [expected] in zip(
        mine.decode_beams_batch(None, batch), theirs.decode_beams_batch(None, batch), strict=True
    ):
        assert found[:2] == expected[:2]
        assert found[2:] == pytest.approx(expected[2:], abs=1e-3)


def test_each_loads_what_the_other_saved(real, arpa, tmp_path):
    logits, words = spelt("the|cat"), ["the", "cat", "sat"]
    for writer, reader in ((real, ours), (ours, real)):
        (folder := tmp_path / writer.__name__).mkdir()
        saved = writer.build_ctcdecoder(LABELS, arpa, words, 0.7, -0.5, -3.0, False)
        saved.save_to_dir(str(folder))
        loaded = reader.BeamSearchDecoderCTC.load_from_dir(str(folder))
        score = saved.decode_beams(logits)[0][4]
        assert loaded.decode_beams(logits)[0][4] == pytest.approx(score, abs=1e-3)
    for name in ("alphabet.json", "language_model/attrs.json", "language_model/unigrams.txt"):
        assert len({(folder / name).read_bytes() for folder in tmp_path.iterdir()}) == 1


def test_kenlms_objects(real, arpa):
    import kenlm

    model = ours.LanguageModel(kenlm.Model(arpa))
    decoder = ours.BeamSearchDecoderCTC(ours.Alphabet.build_alphabet(LABELS), model)
    assert decoder.decode(spelt("the|cat", rivals={4: "k"})) == "the cat"
    with pytest.raises(ValueError, match="lm_start_state: is of type State"):
        decoder.decode(spelt("a"), lm_start_state=kenlm.State())


def test_a_real_networks_scores(real):
    folder = available(CORPORA / "commonvoice" / "dev")
    columns = json.loads((folder / "vocab.json").read_text())
    theirs, mine = (one.build_ctcdecoder(sorted(columns, key=columns.get)) for one in (real, ours))
    with np.load(folder / "wav2vec2.npz") as archive:
        matrices = [archive[key].astype(np.float32) for key in archive.files[:25]]
    pairs = [(theirs.decode_beams(one)[0], mine.decode_beams(one)[0]) for one in matrices]
    assert sum(Levenshtein.distance(a[0], b[0]) for a, b in pairs) <= 3
    assert np.median([abs(a[3] - b[3]) for a, b in pairs]) < 0.01

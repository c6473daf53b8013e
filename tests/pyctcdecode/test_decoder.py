"""What each argument does, with no need of the real pyctcdecode."""

import itertools
import math
import multiprocessing
import pickle
from collections import Counter
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pytest

from tests.pyctcdecode.toy import LABELS, SENTENCES, spelt, spoken
from tests.support import run, write
from wfstfeat import WfstfeatError, build_ctcdecoder
from wfstfeat.pyctcdecode import BeamSearchDecoderCTC, workers

UNSURE = spelt("the|cat|sat", rivals={4: "k"})


@pytest.fixture
def decoder(arpa):
    return build_ctcdecoder(LABELS, arpa)


@pytest.mark.parametrize(
    "labels", [["", " ", "a", "b"], ["a", "b", "c", ""], ["", "▁", "▁a", "b"]], ids=" ".join
)
def test_logit_scores_are_sums_over_all_alignments(labels):
    probabilities, sums = np.random.default_rng(0).dirichlet(np.ones(4), size=6), Counter()
    for path in itertools.product(range(4), repeat=6):
        text = "".join(labels[token] for token, _ in itertools.groupby(path)).replace("▁", " ")
        sums[" ".join(text.split())] += probabilities[range(6), path].prod()
    beams = build_ctcdecoder(labels).decode_beams(probabilities, 2000, -math.inf, -math.inf)
    assert [beam[0] for beam in beams[:10]] == [text for text, _ in sums.most_common(10)]
    for text, _, _, logit_score, combined_score in beams:
        assert logit_score == pytest.approx(math.log(sums[text]), abs=1e-4)
        assert combined_score == pytest.approx(logit_score, abs=1e-4)


def test_every_form_of_scores(decoder):
    probabilities = np.exp(UNSURE) / np.exp(UNSURE).sum(axis=1, keepdims=True)
    padded = np.vstack([UNSURE, np.full((5, len(LABELS)), -100)])
    expected = decoder.decode_beams(UNSURE)[0]
    for scores in (probabilities, np.log(probabilities), np.float16(UNSURE), padded):
        before = scores.copy()
        found = decoder.decode_beams(scores)[0]
        assert found[:3] == expected[:3]
        assert found[3:] == pytest.approx(expected[3:], abs=1e-4)
        assert (scores == before).all()


@pytest.mark.parametrize("tokens", [[], ["<pad>"], ["|", "<pad>", "|"]])
def test_silence(decoder, tokens):
    assert decoder.decode(spelt(tokens)) == ""
    assert decoder.decode_beams(spelt(tokens))[0][2] == []


def test_flat_scores_finish():
    logits = 0.01 * np.random.default_rng(0).normal(size=(40, len(LABELS)))
    assert build_ctcdecoder(LABELS).decode_beams(logits)[0][0]


def test_text_has_the_labels_case(arpa):
    upper = [label.upper() for label in LABELS]
    decoder = build_ctcdecoder(upper, arpa)
    assert decoder.decode(UNSURE) == "THE CAT SAT"
    assert decoder.decode(UNSURE, hotwords=["Kat"]) == "THE KAT SAT"


def test_pieces_with_a_language_model(arpa):
    labels = ["[PAD]", "[UNK]", "the", "c", "k", "s", *(f"##{letter}" for letter in "atwheb"), "a"]
    logits = spelt(["the", "c", "##a", "##t", "[UNK]", "##a"], labels, {1: "k"})
    assert build_ctcdecoder(labels).decode(logits) == "the kat ⁇ a"
    assert build_ctcdecoder(labels, arpa).decode(logits) == "the cat ⁇ a"


def test_a_bracketed_label_can_be_a_word_of_the_model(tmp_path):
    run("lm", write(tmp_path / "text", "a [noise] a\n" * 3), "-o", tmp_path / "lm.arpa")
    labels = ["", " ", "a", "b", "[noise]"]
    logits = spelt(["a", " ", "[noise]"], labels, {2: "b"})
    assert build_ctcdecoder(labels, tmp_path / "lm.arpa").decode(logits) == "a [noise]"


@pytest.mark.parametrize("space", [" ", "▁"])
def test_a_model_of_chinese_words_adds_no_spaces(tmp_path, space):
    run("lm", write(tmp_path / "text", "天气 很好 很好\n" * 3), "-o", tmp_path / "lm.arpa")
    labels = ["", space, *"天气器很好"]
    logits = spelt([*"天气", "", *"很好", "", space, *"很好"], labels, {1: "器"})
    text, _, frames, score, _ = build_ctcdecoder(labels, tmp_path / "lm.arpa").decode_beams(logits)[
        0
    ]
    assert (text, frames) == ("天气很好 很好", [("天气很好", (0, 5)), ("很好", (7, 9))])
    assert score == pytest.approx(-math.log(1 + math.exp(0.5)), abs=1e-2)


def test_a_model_of_letters_is_refused(tmp_path):
    run("lm", write(tmp_path / "text", "t h e | c a t\n"), "-o", tmp_path / "lm.arpa")
    with pytest.raises(ValueError, match="is a model of letters"):
        build_ctcdecoder(LABELS, tmp_path / "lm.arpa")


def test_reset_params(decoder, arpa):
    assert decoder.decode(UNSURE) == "the cat sat"
    decoder.reset_params(alpha=0)
    assert decoder.decode(UNSURE) == "the kat sat"
    decoder.reset_params(0.5, unk_score_offset=30)
    assert decoder.decode(UNSURE) == "the kat sat"
    decoder.reset_params(beta=2, unk_score_offset=-math.inf, lm_score_boundary=False)
    with pytest.raises(ValueError, match="beta"):
        decoder.reset_params(alpha=3, beta="2")
    built = build_ctcdecoder(LABELS, arpa, None, 0.5, 2, -math.inf, False)
    assert decoder.decode_beams(UNSURE) == built.decode_beams(UNSURE)
    assert decoder.decode(spelt("the|zork|sat")) == "the zork sat"


def test_words_outside_the_unigrams_are_unknown(arpa, caplog):
    logits = spelt("the|cat|sat", rivals={4: "h"})
    for unigrams, word in (([], "cat"), ({"the", "hat", "sat"}, "hat"), (["THE"], "cat")):
        assert build_ctcdecoder(LABELS, arpa, unigrams).decode(logits) == f"the {word} sat"
    assert caplog.text.count("has none of the given unigrams") == 1


@pytest.mark.parametrize("weight", [10, 30, 500])
@pytest.mark.parametrize("beam_width", [1, 100])
def test_hot_words_gain_their_weight_and_stay_apart(decoder, weight, beam_width):
    logits = spelt("the|cat|sat|a|cat")
    [plain] = decoder.decode_beams(logits)
    [hot] = decoder.decode_beams(logits, beam_width, hotwords=iter(["cat"]), hotword_weight=weight)
    assert hot[0] == plain[0]
    assert hot[4] - plain[4] == pytest.approx(2 * weight, abs=1e-2)


def test_the_limits_on_beams(decoder):
    logits = spelt("a|bat|ran|down", rivals={2: "c", 3: "i"})
    beams = decoder.decode_beams(logits)
    scores = [beam[4] for beam in beams]
    assert len(beams) == len({beam[0] for beam in beams}) == 3
    assert scores == sorted(scores, reverse=True)
    assert decoder.decode_beams(logits, beam_width=2) == beams[:2]
    assert decoder.decode_beams(logits, beam_prune_logp=scores[1] - scores[0] - 0.01) == beams[:2]
    assert decoder.decode_beams(logits, beam_prune_logp=0) == beams[:1]
    assert decoder.decode_beams(logits, prune_history=True) == beams[:1]
    assert decoder.decode(logits, token_min_logp=-0.1) == "a cit ran down"


def test_the_start_state_steers_the_search(decoder):
    logits = spelt("cat", rivals={0: "b"})
    for before, text in (("the", "cat"), ("a", "bat")):
        state = pickle.loads(pickle.dumps(decoder.decode_beams(spelt(before))[0][1]))
        assert decoder.decode(logits, lm_start_state=state) == text


@pytest.mark.parametrize("method", [*multiprocessing.get_all_start_methods(), "threads"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_pools(arpa, method):
    batch = [spoken(sentence, seed) for seed, sentence in enumerate(SENTENCES)]
    pool = ThreadPool(3) if method == "threads" else multiprocessing.get_context(method).Pool(1)
    with pool:
        decoder = build_ctcdecoder(LABELS, arpa, ["the", "cat", "a", "sat"])
        for alpha in (0.5, 0.01):
            decoder.reset_params(alpha)
            found = decoder.decode_beams_batch(pool, batch, hotwords=iter(["hat"]))
            assert found == decoder.decode_beams_batch(None, batch, hotwords=["hat"])
        assert decoder.decode_batch(pool, batch) == list(map(decoder.decode, batch))
        assert decoder.decode_batch(pool, []) == []
        with pytest.raises(ValueError, match="logits: has the shape"):
            decoder.decode_batch(pool, [np.zeros((3, 2))])


def test_a_worker_builds_the_search_once(decoder, monkeypatch):
    built, build = [], workers.BeamSearch
    monkeypatch.setattr(workers, "BeamSearch", lambda *a: built.append(1) or build(*a))
    decoder.cleanup()
    with ThreadPool(1) as pool:
        for _ in range(3):
            assert decoder.decode_batch(pool, [UNSURE]) == ["the cat sat"]
    assert len(built) == 1
    BeamSearchDecoderCTC.clear_class_models()
    assert pickle.loads(pickle.dumps(decoder)).decode(UNSURE) == "the cat sat"
    assert len(built) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: build_ctcdecoder(["a", "a"]), "duplicates of 'a'"),
        (lambda d: build_ctcdecoder(["▁a", " "]), "may not have a space"),
        (lambda d: build_ctcdecoder([]), "at least one letter"),
        (lambda d: build_ctcdecoder(["a", 1]), "an item of labels"),
        (lambda d: build_ctcdecoder(LABELS, 3), "kenlm_model_path"),
        (lambda d: d.decode(UNSURE[None]), r"shape \(1, 11, 30\)"),
        (lambda d: d.decode(UNSURE.T), "30 columns"),
        (lambda d: d.decode(UNSURE * np.nan), "NaN"),
        (lambda d: d.decode(None), "logits"),
        (lambda d: d.decode(UNSURE, 0), "beam_width"),
        (lambda d: d.decode(UNSURE, beam_prune_logp=10), "beam_prune_logp"),
        (lambda d: d.decode(UNSURE, hotwords="cat"), "hotwords"),
        (lambda d: d.decode(UNSURE, lm_start_state="the"), "lm_start_state"),
        (lambda d: d.decode_batch([UNSURE], None), "pool"),
        (lambda d: d.decode_beams_batch(None, UNSURE), "logits"),
        (lambda d: d.reset_params(lm_score_boundary="no"), "lm_score_boundary"),
        (lambda d: BeamSearchDecoderCTC(d._alphabet, object()), "language_model"),
    ],
)
def test_misuse_is_a_value_error(decoder, call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call(decoder)
    assert isinstance(caught.value, WfstfeatError)


def test_a_bad_model_is_an_os_error(tmp_path):
    for path in (tmp_path / "absent.arpa", write(tmp_path / "bad.arpa", "words\n")):
        with pytest.raises(OSError, match=path.name) as caught:
            build_ctcdecoder(LABELS, path)
        assert isinstance(caught.value, WfstfeatError)


def test_saving_and_loading(decoder, arpa, tmp_path, caplog):
    decoder.reset_params(0.8)
    decoder.save_to_dir(tmp_path / "new")
    loaded = BeamSearchDecoderCTC.load_from_dir(tmp_path / "new")
    assert loaded.decode_beams(UNSURE) == decoder.decode_beams(UNSURE)
    with pytest.raises(FileExistsError, match="language_model: exists"):
        decoder.save_to_dir(tmp_path / "new")
    build_ctcdecoder(LABELS).save_to_dir(tmp_path)
    assert BeamSearchDecoderCTC.load_from_dir(tmp_path).decode(UNSURE) == "the kat sat"
    assert "has no language_model/" in caplog.text


def test_a_failed_save_leaves_nothing(arpa, tmp_path):
    decoder = build_ctcdecoder(LABELS, copy := write(tmp_path / "lm.arpa", Path(arpa).read_text()))
    copy.unlink()
    with pytest.raises(FileNotFoundError, match=r"lm\.arpa"):
        decoder.save_to_dir(tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("alphabet.json", '["a", ""]'),
        ("alphabet.json", '{"labels": ["a"], "is_bpe": false}'),
        ("language_model/attrs.json", '{"alpha": 0.5}'),
        ("language_model/attrs.json", "{"),
        ("language_model/second.bin", ""),
    ],
)
def test_a_damaged_folder(decoder, tmp_path, name, text):
    decoder.save_to_dir(tmp_path)
    write(tmp_path / name, text)
    with pytest.raises(ValueError, match=Path(name).name):
        BeamSearchDecoderCTC.load_from_dir(tmp_path)


def test_a_model_in_the_hubs_cache(decoder, tmp_path):
    pytest.importorskip("huggingface_hub")
    repository = tmp_path / "models--owner--name"
    write(repository / "refs" / "main", "0" * 40)
    decoder.save_to_dir(repository / "snapshots" / ("0" * 40))
    loaded = BeamSearchDecoderCTC.load_from_hf_hub("owner/name", tmp_path, local_files_only=True)
    assert loaded.decode(UNSURE) == "the cat sat"

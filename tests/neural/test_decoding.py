"""From audio to words with a pretrained CTC network."""

import json
import pickle
import shutil

import numpy as np
import pytest
import soundfile
import soxr

import wfstfeat
from tests.networks import (
    CONVOLUTIONS,
    HOP,
    RATE,
    SMALL,
    TOKENS,
    WORDS,
    neural_packages,
    save_processor,
    spoken,
)
from tests.support import attempt, run, write
from wfstfeat import WfstfeatError
from wfstfeat.acoustics.pretrained import NetworkAcoustics
from wfstfeat.formats.speech.inputs import find_utterances


@pytest.fixture(scope="module")
def recognizer(network):
    return wfstfeat.Recognizer(network)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder, random, said = tmp_path_factory.mktemp("corpus"), np.random.default_rng(1), {}
    for number in range(20):
        said[f"u{number:02}"] = words = list(random.choice(WORDS, 1 + number % 4))
        soundfile.write(folder / f"u{number:02}.wav", spoken(random, words)[0], RATE)
    return folder, said


def logits_by_transformers(folder, samples):
    torch, transformers = neural_packages()
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    inputs = extractor(samples, sampling_rate=extractor.sampling_rate, return_tensors="pt")
    with torch.no_grad():
        return transformers.AutoModelForCTC.from_pretrained(folder)(**inputs).logits[0]


def test_the_command_decodes_and_names_a_bad_file(network, corpus, tmp_path):
    folder, said = corpus
    run("lm", write(tmp_path / "text", " ".join(WORDS[:4]).lower()), "-o", tmp_path / "lm.arpa")
    options = ("--lm", tmp_path / "lm.arpa", "--lattices", tmp_path / "a.lat", "-j2")
    bad = write(tmp_path / "bad.wav", "no audio")
    options += ("--model", f"hf:{network}", "--keep-going")
    done = attempt("decode", folder, bad, *options, cold=True)  # Imports must print nothing.
    assert done.stdout == "".join(f"{key} {' '.join(said[key]).lower()}\n" for key in said)
    [warning] = done.stderr.splitlines()
    assert "bad.wav: cannot be read as audio" in warning
    assert run("rescore", tmp_path / "a.lat") == done.stdout


def test_the_same_as_from_the_scores_of_transformers(network, recognizer):
    samples, spans, _ = spoken(np.random.default_rng(2), WORDS)
    stored = wfstfeat.Recognizer(tokens=TOKENS, frame_shift=HOP / RATE)
    expected = stored.decode_scores(logits_by_transformers(network, samples))
    result = recognizer.decode(samples, RATE)
    assert result.text == expected.text == " ".join(WORDS)
    assert result.costs == pytest.approx(expected.costs, abs=1e-3)
    assert np.array([(w.start, w.end) for w in result.words]) == pytest.approx(np.array(spans))
    assert recognizer.decode(soxr.resample(samples, RATE, 44100), 44100).text == result.text
    assert pickle.loads(pickle.dumps(recognizer)).decode(samples, RATE).costs == result.costs


@pytest.mark.parametrize("n_samples", [0, 1, HOP, 5 * HOP])
def test_hardly_any_audio(recognizer, n_samples):
    assert recognizer.decode(np.zeros(n_samples, np.float32), RATE).text == ""


def test_batches_change_no_scores(network, corpus, monkeypatch):
    acoustics, utterances = NetworkAcoustics.open(network), find_utterances([corpus[0]])
    alone = [np.concatenate(list(acoustics.read_alone(one))) for one in utterances]
    assert acoustics.network.ignores_padding
    sizes, forward = [], acoustics.network._run
    monkeypatch.setattr(
        acoustics.network, "_run", lambda rows: sizes.append(len(rows)) or forward(rows)
    )
    read = acoustics.reader(utterances, utterances, 1)
    for utterance, expected in zip(utterances, alone, strict=True):
        assert np.concatenate(list(read(utterance))) == pytest.approx(expected, abs=1e-3)
    assert sum(sizes) == len(utterances) > len(sizes)


def test_a_long_recording_keeps_every_word_and_time(recognizer):
    random = np.random.default_rng(3)
    samples, spans, _ = spoken(random, words := list(random.choice(WORDS, 250)))
    assert len(samples) > 150 * RATE
    stream = recognizer.stream(RATE)
    live = [found for chunk in np.array_split(samples, 301) for found in stream.feed(chunk)]
    assert live
    for results in ([recognizer.decode(samples, RATE)], live + stream.finish()):
        found = [word for result in results for word in result.words]
        assert [word.word for word in found] == words
        assert np.array([(w.start, w.end) for w in found]) == pytest.approx(np.array(spans))


def test_grammars_graphs_and_boosts(network, tmp_path):
    samples, *_ = spoken(np.random.default_rng(4), ["CAT", "BAT"])
    grammar = write(tmp_path / "g.jsgf", "public <s> = (cat | bat | tab)+;")
    graph = wfstfeat.build_graph(tokens=network / "vocab.json", grammar=grammar)
    for choices, expected in [
        ({"grammar": grammar}, "cat bat"),
        ({"graph": graph}, "cat bat"),
        ({"boost": ["Cat", "Bat"], "closed_vocabulary": True}, "Cat Bat"),
    ]:
        assert wfstfeat.Recognizer(network, **choices).decode(samples, RATE).text == expected
    other = write(tmp_path / "tokens.txt", "\n".join(reversed(TOKENS)))
    with pytest.raises(WfstfeatError, match="was not built for the tokens of"):
        wfstfeat.Recognizer(network, wfstfeat.build_graph(tokens=other, grammar=grammar))


def other_network(kind):
    _, transformers = neural_packages()
    if kind == "Wav2Vec2Bert":
        config = transformers.Wav2Vec2BertConfig(**SMALL, add_adapter=True, output_hidden_size=16)
        return config, transformers.SeamlessM4TFeatureExtractor(), 0.04
    if kind in ("Parakeet", "Lasr"):
        shape = {name: SMALL[name] for name in list(SMALL)[2:]}
        config = getattr(transformers, f"{kind}CTCConfig")(
            vocab_size=len(TOKENS),
            pad_token_id=SMALL["pad_token_id"],
            encoder_config=shape | {"subsampling_conv_channels": 8},
        )
        extractor = getattr(transformers, f"{kind}FeatureExtractor")()
        return config, extractor, 0.08 if kind == "Parakeet" else 0.04
    return getattr(transformers, f"{kind}Config")(**SMALL, **CONVOLUTIONS), None, HOP / RATE


@pytest.mark.parametrize(
    "kind",
    [
        *("Hubert", "WavLM", "Data2VecAudio", "SEW", "SEWD", "UniSpeech", "UniSpeechSat"),
        *("Wav2Vec2Conformer", "Wav2Vec2Bert", "Parakeet", "Lasr"),
    ],
)
def test_other_architectures(kind, tmp_path):
    torch, transformers = neural_packages()
    torch.manual_seed(0)
    config, extractor, frame_shift = other_network(kind)
    rate = save_processor(tmp_path, extractor).sampling_rate
    transformers.AutoModelForCTC.from_config(config).save_pretrained(tmp_path)
    acoustics, random = NetworkAcoustics.open(tmp_path), np.random.default_rng(0)
    assert (acoustics.frame_shift, acoustics.sample_rate()) == (frame_shift, rate)
    assert (acoustics.tokens.names, acoustics.tokens.blank) == (tuple(TOKENS), 2)
    rows = [random.normal(0, 0.1, int(rate * length)).astype("f4") for length in (1.23, 1.31)]
    for row, scores in zip(rows, acoustics.network.log_scores(rows), strict=True):
        expected = logits_by_transformers(tmp_path, row).log_softmax(-1).numpy()
        assert scores == pytest.approx(expected, abs=2e-3)
    long = random.normal(0, 3000, 40 * rate).astype("f4")
    live = acoustics.live()
    n_frames = sum(map(len, [*live.push(long), *live.finish()]))
    assert n_frames == pytest.approx(40 / frame_shift, abs=4)


def test_a_configuration_that_names_the_wrong_blank(network, tmp_path):
    folder = shutil.copytree(network, tmp_path / "copy")
    config = json.loads((folder / "config.json").read_text())
    write(folder / "config.json", json.dumps(config | {"pad_token_id": 0}))
    assert NetworkAcoustics.open(folder).tokens.blank == TOKENS.index("<pad>")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tokens": TOKENS}, "tokens is not for a pretrained network"),
        ({"frame_shift": 0.02}, "has its own frame shift"),
        ({"blank": len(TOKENS)}, "has no column 8"),
        ({"lm": "hf:some/model"}, "rescore --stream nlm=hf:some/model"),
        ({"lm": "absent.arpa"}, "absent.arpa: No such file"),
    ],
)
def test_choices_that_do_not_fit(network, choices, message):
    with pytest.raises(WfstfeatError, match=message):
        wfstfeat.Recognizer(network, **choices)


def test_scores_in_place_of_audio(recognizer, tmp_path):
    np.save(tmp_path / "u.npy", np.zeros((9, len(TOKENS))))
    with pytest.raises(WfstfeatError, match="give --tokens in place of --model"):
        recognizer.decode_all(tmp_path / "u.npy")

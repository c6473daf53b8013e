import json
import shutil
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest

from tests.networks import CONVOLUTIONS, RATE, SMALL, neural_packages, save_processor
from wfstfeat import WfstfeatError
from wfstfeat.acoustics.features import chunks
from wfstfeat.acoustics.features.encoder import Encoder
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.cli.main import command


def run(*arguments):
    """Run a command in this process, as importing torch takes seconds."""
    with redirect_stdout(StringIO()) as printed:
        command.main(list(map(str, arguments)), standalone_mode=False)
    return printed.getvalue()


def refusal(*arguments):
    with pytest.raises(WfstfeatError) as caught:
        run(*arguments)
    return str(caught.value)


def save_encoder(folder, kind="Wav2Vec2", seed=0):
    """A network of three layers with random weights, and no output layer or vocabulary."""
    torch, transformers = neural_packages()
    torch.manual_seed(seed)
    shape = SMALL | CONVOLUTIONS | {"num_hidden_layers": 3}
    model = transformers.AutoModel.from_config(getattr(transformers, f"{kind}Config")(**shape))
    model.save_pretrained(folder)
    save_processor(folder)
    (folder / "vocab.json").unlink()
    return model.eval()


@pytest.mark.parametrize("kind", ["Wav2Vec2", "Hubert", "WavLM"])
def test_a_frame_has_the_layers_output_at_its_own_time(kind, tmp_path):
    torch, transformers = neural_packages()
    model, encoder = save_encoder(tmp_path, kind), Encoder.open(tmp_path, None)
    samples = np.random.default_rng(0).normal(0, 0.1, RATE).astype(np.float32)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(tmp_path)
    with torch.no_grad():
        inputs = extractor(samples, sampling_rate=RATE, return_tensors="pt")
        wanted = model(**inputs, output_hidden_states=True).hidden_states[2][0].numpy()
    found = encoder(samples * 32768)
    assert len(found) == len(Mfcc(RATE)(samples))
    # Both windows last 25 ms. The network's start every 25 ms, and ours every 10 ms.
    assert found[::5] == pytest.approx(wanted[::2], abs=1e-4)
    assert found[1] == pytest.approx(0.6 * wanted[0] + 0.4 * wanted[1], abs=1e-4)


@pytest.mark.parametrize("seconds", [0.02, 0.5, 1.2, 1.21, 4.0])
def test_windows_keep_every_frame_whatever_the_chunks(seconds, network, monkeypatch):
    monkeypatch.setattr(chunks, "_WINDOW", 100)
    monkeypatch.setattr(chunks, "_MARGIN", 20)
    front_end = FrontEnd(Mfcc(RATE, dither=1.0), steps=(), others=(Encoder.open(network, 1),))
    samples = np.random.default_rng(0).normal(0, 900, round(seconds * RATE)).astype(np.float32)

    def analysed(n_chunks):
        online = chunks.online_cepstra(front_end)
        parts = [*map(online.push, np.array_split(samples, n_chunks)), online.finish()]
        return np.concatenate([cepstra for cepstra, _ in parts])

    assert np.array_equal(analysed(1), analysed(37))
    assert analysed(1)[:, :13] == pytest.approx(front_end.mfcc(samples), abs=1e-3)


def test_detectors_on_an_encoder_serve_a_feature_hmm(tones, streams, network, tmp_path):
    detectors, hmm = tmp_path / "det", tmp_path / "hmm"
    report = run(*streams.train, "--encoder", network, "--json", "-o", detectors)
    assert min(json.loads(report).values()) > 0.8
    assert f"layer 1 of {network}" in run("info", detectors)
    sizes = ("--mixtures=1", "--tree", tones.model, "--lexicon", tones.lexicon)
    run("train", "gmm", tones.train, "--features", detectors, *sizes, "-o", hmm)
    run("decode", tones.test, "--model", hmm, "--graph", tones.graph, "-o", tmp_path / "words")
    assert (tmp_path / "words").read_text() == (tones.test / "text").read_text()
    assert "--sample-rate" in refusal(
        "features", tones.test, "--model", hmm, "--sample-rate=4000", "-o", tmp_path / "ark"
    )


def test_a_replaced_or_missing_network_is_refused(tones, streams, tmp_path):
    from wfstfeat.neural.encoder import open_encoder

    folder, detect = (
        tmp_path / "net",
        ("detect", "--model", tmp_path / "det", "-o", tmp_path / "tsv"),
    )
    detect += (next(tones.test.glob("*.wav")),)
    save_encoder(folder)
    run(*streams.train, "--encoder", folder, "--epochs=1", "-o", tmp_path / "det")
    save_encoder(folder, seed=1)
    open_encoder.cache_clear()
    assert "has other weights" in refusal(*detect)
    shutil.rmtree(folder)
    open_encoder.cache_clear()
    assert f"{folder}: is neither a folder nor" in refusal(*detect)


def test_what_is_no_speech_encoder_is_refused(streams, network, neural_lm, tmp_path):
    train = (*streams.train, "-o", tmp_path / "det")
    assert "give a speech encoder" in refusal(*train, "--encoder", neural_lm)
    assert "has only 1 layers" in refusal(*train, "--encoder", network, "--encoder-layer=2")

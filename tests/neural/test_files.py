"""Which of a pretrained network's files are fetched and loaded, and which never are."""

import hashlib
import json
import os
import pickle
import shutil
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.networks import (
    CONVOLUTIONS,
    RATE,
    SMALL,
    TOKENS,
    neural_packages,
    save_processor,
    spoken,
)
from tests.support import EXAMPLE, attempt, refusal, run, write
from wfstfeat import WfstfeatError
from wfstfeat.acoustics.pretrained import NetworkAcoustics

COMMIT = "1" * 40


@pytest.fixture
def folder(network, tmp_path):
    return shutil.copytree(network, tmp_path / "copy")


def change_config(folder, **changes):
    config = json.loads((folder / "config.json").read_text())
    write(folder / "config.json", json.dumps(config | changes))


def refuses(folder, message):
    with pytest.raises(WfstfeatError, match=message) as caught:
        wfstfeat.Recognizer(folder)
    assert "\n" not in str(caught.value)


def test_pickled_weights_are_refused(folder):
    torch, transformers = neural_packages()
    weights = transformers.AutoModelForCTC.from_pretrained(folder).state_dict()
    torch.save(weights, folder / "pytorch_model.bin")
    (folder / "model.safetensors").rename(folder / "aside")
    refuses(folder, "has no model.safetensors")
    index = {"metadata": {}, "weight_map": dict.fromkeys(weights, "pytorch_model.bin")}
    write(folder / "model.safetensors.index.json", json.dumps(index))
    refuses(folder, "has no model.safetensors")
    (folder / "aside").rename(folder / "model.safetensors")
    change_config(folder, transformers_weights="adapter_model.bin")
    refuses(folder, "has no model.safetensors")


def test_weights_in_several_files(folder):
    model = neural_packages()[1].AutoModelForCTC.from_pretrained(folder)
    model.save_pretrained(folder, max_shard_size="10KB")
    (folder / "model.safetensors").unlink(missing_ok=True)
    samples, *_ = spoken(np.random.default_rng(0), ["CAB"])
    assert wfstfeat.Recognizer(folder).decode(samples, RATE).text == "CAB"


def test_a_repositorys_code_is_never_run(folder):
    write(folder / "own.py", f"open({str(folder / 'ran')!r}, 'w')")
    change_config(folder, auto_map={"AutoConfig": "own.Config", "AutoModelForCTC": "own.Model"})
    wfstfeat.Recognizer(folder)
    change_config(folder, model_type="own")
    refuses(folder, "needs its repository's own code")
    assert not (folder / "ran").exists()


def test_models_that_are_not_whole(folder):
    _, transformers = neural_packages()
    (folder / "vocab.json").unlink()
    refuses(folder, "its tokenizer cannot be loaded")
    weights = (folder / "model.safetensors").read_bytes()
    (folder / "model.safetensors").write_bytes(weights[:-100])
    refuses(folder, "its weights cannot be loaded")
    encoder = transformers.Wav2Vec2Model(transformers.Wav2Vec2Config(**SMALL, **CONVOLUTIONS))
    encoder.save_pretrained(folder)
    refuses(folder, "has no weights for lm_head.bias")
    change_config(folder, model_type="whisper", architectures=["WhisperForConditionalGeneration"])
    refuses(folder, "is a WhisperForConditionalGeneration; give a CTC network")
    write(folder / "config.json", "{")
    refuses(folder, "config.json: is not JSON")


def test_a_device_that_is_not_there(network, monkeypatch):
    monkeypatch.setenv("WFSTFEAT_DEVICE", "cuda:99")
    refuses(network, "WFSTFEAT_DEVICE: torch cannot use cuda:99")


def test_without_the_extra():
    script = "import sys; sys.modules['torch'] = None; from wfstfeat.cli.main import main; main()"
    command = [sys.executable, "-c", script, "decode", EXAMPLE, "--model", "hf:some/model"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "pip install '.[neural]'" in done.stderr


def hub_of(folder, fetched):
    """A server that offers the folder as the hub's repository some/model."""
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    ids = {name: hashlib.sha1(content).hexdigest() for name, content in files.items()}
    info = {"id": "some/model", "sha": COMMIT, "siblings": [{"rfilename": n} for n in files]}
    tree = [{"type": "file", "path": n, "size": len(files[n]), "oid": ids[n]} for n in files]

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            path = self.path.partition("?")[0]
            name, exists = path.rpartition("/")[2], "/some/model" in path
            is_file = exists and "/resolve/" in path and name in files
            body = (
                files[name] if is_file else json.dumps(tree if "/tree/" in path else info).encode()
            )
            self.send_response(200 if exists else 404)
            self.send_header("Content-Length", len(body))
            self.send_header("X-Repo-Commit", COMMIT)
            self.send_header("ETag", ids.get(name, COMMIT))
            if not exists:
                self.send_header("X-Error-Code", "RepoNotFound")
            self.end_headers()
            if self.command == "GET":
                fetched.extend([name] * is_file)
                self.wfile.write(body)

        do_GET = do_HEAD

        def log_message(self, *_):
            pass

    return ThreadingHTTPServer(("127.0.0.1", 0), Handler)


def test_a_model_is_downloaded_once_and_then_works_offline(folder, tmp_path):
    write(folder / "own.py", "")
    write(folder / "pytorch_model.bin", "a pickle")
    soundfile.write(tmp_path / "a.wav", spoken(np.random.default_rng(0), ["ACT"])[0], RATE)
    server = hub_of(folder, fetched := [])
    Thread(target=server.serve_forever, daemon=True).start()
    environment = {name: value for name, value in os.environ.items() if name[:3] != "HF_"} | {
        "HF_HOME": str(tmp_path / "cache"),
        "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
        "NO_PROXY": "127.0.0.1",
    }
    decode = ("decode", tmp_path / "a.wav", "--model")
    try:
        first = attempt(*decode, "hf:some/model", env=environment)
        assert "nor a model on the hub" in refusal(*decode, "hf:some/other", env=environment)
    finally:
        server.shutdown()
        server.server_close()
    assert first.stdout == "a ACT\n", first.stderr
    assert "downloading its weights" in first.stderr
    assert "100%" in first.stderr
    assert "model.safetensors" in fetched
    assert not {"own.py", "pytorch_model.bin"} & set(fetched)
    assert run(*decode, "hf:some/model", env=environment) == first.stdout
    offline = environment | {"HF_HUB_OFFLINE": "1"}
    assert "is not in the cache" in refusal(*decode, "hf:some/other", env=offline)


def test_a_language_of_a_network_with_adapters(tmp_path):
    torch, transformers = neural_packages()
    from safetensors.torch import save_file

    save_processor(tmp_path)
    tables = {"eng": TOKENS, "fra": [*TOKENS, "É"]}
    vocabulary = {key: {name: n for n, name in enumerate(names)} for key, names in tables.items()}
    write(tmp_path / "vocab.json", json.dumps(vocabulary))
    settings = json.loads((tmp_path / "tokenizer_config.json").read_text())
    write(tmp_path / "tokenizer_config.json", json.dumps(settings | {"target_lang": "eng"}))
    shape = SMALL | CONVOLUTIONS | {"adapter_attn_dim": 4, "do_stable_layer_norm": True}
    model = transformers.Wav2Vec2ForCTC(transformers.Wav2Vec2Config(**shape))
    model.save_pretrained(tmp_path)
    head = {"lm_head.weight": torch.zeros(9, 16), "lm_head.bias": 20 * torch.eye(9)[8]}
    save_file(model._get_adapters() | head, tmp_path / "adapter.fra.safetensors")
    for name in (f"{tmp_path}:fra", f"hf:{tmp_path}:fra"):
        recognizer = pickle.loads(pickle.dumps(wfstfeat.Recognizer(name)))
        assert recognizer.decode(np.ones(RATE) / 9, RATE).text == "É"
    assert NetworkAcoustics.open(tmp_path).tokens.names == tuple(TOKENS)
    refuses(f"{tmp_path}:deu", "has no adapter.deu.safetensors")


def test_jobs_that_take_only_our_own_models(network):
    with pytest.raises(WfstfeatError, match="is a pretrained network, which only decode"):
        wfstfeat.build_graph(model=network, grammar="digits")

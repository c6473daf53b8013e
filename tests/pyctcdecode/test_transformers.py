"""The guide, and transformers' own use of a decoder, with neither pyctcdecode nor kenlm."""

import doctest
import os
import subprocess
import sys
from importlib.util import find_spec
from types import ModuleType

import pytest

from tests.manual import follow
from tests.support import write
from wfstfeat.pyctcdecode import decoder, replace_pyctcdecode

PIPELINE = """
import json, numpy as np, torch, transformers
from pathlib import Path
from wfstfeat.pyctcdecode import BeamSearchDecoderCTC, replace_pyctcdecode

assert not transformers.utils.is_pyctcdecode_available()
assert not transformers.utils.is_kenlm_available()
replace_pyctcdecode()
logits = np.load("examples/logits.npz")["dough"].astype(np.float32)
processor = transformers.Wav2Vec2ProcessorWithLM(
    transformers.Wav2Vec2FeatureExtractor.from_pretrained("mine"),
    transformers.Wav2Vec2CTCTokenizer.from_pretrained("mine"),
    BeamSearchDecoderCTC.load_from_dir("mine", "utf-8"),
)
processor._set_language_model_attribute(processor.decoder, "alpha", 0.0)
assert processor.language_model.alpha == 0
best, second = processor.decode(logits, n_best=2).text
assert best == "ADD TWO CUPS OF FLOWER TO THE DOUGH" != second
assert processor.decode(logits, alpha=0.5).text == "ADD TWO CUPS OF FLOUR TO THE DOUGH"
offsets = processor.batch_decode(logits[None], output_word_offsets=True).word_offsets
assert offsets[0][1] == {"word": "TWO", "start_offset": 22, "end_offset": 28}

sizes = dict(hidden_size=16, num_hidden_layers=1, num_attention_heads=1, intermediate_size=8)
config = transformers.Wav2Vec2Config(vocab_size=logits.shape[1], conv_dim=[8] * 7, **sizes)
transformers.Wav2Vec2ForCTC(config).save_pretrained("mine")
# This is how transformers 4 saved a processor, and what makes a pipeline look for a decoder.
Path("mine/processor_config.json").unlink()
Path("mine/preprocessor_config.json").write_text(json.dumps({
    "feature_extractor_type": "Wav2Vec2FeatureExtractor",
    "processor_class": "Wav2Vec2ProcessorWithLM",
}))
pipeline = transformers.pipeline("automatic-speech-recognition", "mine", device="cpu")
pipeline.model.lm_head.register_forward_hook(lambda *_: torch.tensor(logits[None]))
found = pipeline(np.zeros(4000, np.float32), return_timestamps="word")
assert found["chunks"][1] == {"text": "TWO", "timestamp": (0.44, 0.56)}, found
"""


@pytest.mark.plain
@pytest.mark.skipif(not find_spec("transformers"), reason="transformers is absent")
def test_the_guide_and_then_a_pipeline(tmp_path, monkeypatch):
    hiding = "import sys; sys.modules.update(pyctcdecode=None, kenlm=None)"
    write(tmp_path / "site" / "sitecustomize.py", hiding)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    follow("docs/guides/pyctcdecode.md", tmp_path)
    done = subprocess.run([sys.executable, "-c", PIPELINE], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_an_imported_pyctcdecode_is_not_replaced(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyctcdecode", ModuleType("pyctcdecode"))
    with pytest.raises(ValueError, match="already imported"):
        replace_pyctcdecode()


def test_the_docstrings_example():
    assert doctest.testmod(decoder) == (0, 3)

"""Tiny pretrained networks, which the tests build themselves.

The CTC network hears a language in which each letter is a tone, and so is the word delimiter.
"""

import json
import string

import numpy as np
import pytest

RATE, HOP = 8000, 200
TOKENS = ["<s>", "|", "<pad>", "<unk>", *"ABCT"]  # The blank is not the first.
PITCHES = dict(zip("|ABCT", (300, 900, 1600, 2400, 3300), strict=True))
WORDS = ["CAT", "BAT", "AT", "TAB", "CAB", "ACT", "ABBA"]


def neural_packages():
    return pytest.importorskip("torch"), pytest.importorskip("transformers")


def spoken(random, words):
    """The samples, each word's (start, end) in seconds, and each frame's token."""
    frames, spans = ["<pad>"] * 6, []
    for word in words:
        start = len(frames)
        for letter in word:
            frames += [letter] * random.integers(3, 6) + ["<pad>"] * 3
        spans.append((start * HOP / RATE, (len(frames) - 3) * HOP / RATE))
        frames += ["|"] * 3 + ["<pad>"] * random.integers(3, 12)
    pitches = np.repeat([PITCHES.get(token, 0) for token in frames], HOP)
    samples = 0.3 * np.sin(2 * np.pi * pitches * np.arange(len(pitches)) / RATE)
    samples += random.normal(0, 0.003, len(samples))
    return samples.astype(np.float32), spans, [TOKENS.index(token) for token in frames]


def save_processor(folder, extractor=None, tokens=TOKENS):
    _, transformers = neural_packages()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "vocab.json").write_text(json.dumps({name: n for n, name in enumerate(tokens)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), eos_token="<s>")
    tokenizer.save_pretrained(folder)
    extractor = extractor or transformers.Wav2Vec2FeatureExtractor(sampling_rate=RATE)
    extractor.save_pretrained(folder)
    return extractor


SMALL = {
    "vocab_size": len(TOKENS),
    "pad_token_id": TOKENS.index("<pad>"),
    "hidden_size": 16,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 16,
}
CONVOLUTIONS = {
    "conv_dim": (16, 16),
    "conv_kernel": (20, 10),
    "conv_stride": (20, 10),
    "num_conv_pos_embeddings": 2,
    "num_conv_pos_embedding_groups": 2,
}


def save_ctc_network(folder):
    """Train a wav2vec2 on the tones, which takes a few seconds."""
    torch, transformers = neural_packages()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    extractor, random = save_processor(folder), np.random.default_rng(0)
    model = transformers.Wav2Vec2ForCTC(transformers.Wav2Vec2Config(**SMALL, **CONVOLUTIONS)).eval()
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for step in range(200):
        optimizer.param_groups[0]["lr"] = 0.01 * (1 - step / 200)
        samples, _, labels = spoken(random, random.choice(WORDS, random.integers(1, 8)))
        logits = model(**extractor(samples, sampling_rate=RATE, return_tensors="pt")).logits[0]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits, torch.tensor(labels)).backward()
        optimizer.step()
    model.save_pretrained(folder)
    return folder


def save_with_alphabet(network, folder):
    """A copy of the network that has tokens for all the letters, though it hears only its own."""
    torch, transformers = neural_packages()
    model = transformers.Wav2Vec2ForCTC.from_pretrained(network)
    added = sorted(set(string.ascii_uppercase) - set(TOKENS))
    head, pad = model.lm_head, torch.nn.functional.pad
    head.weight.data = pad(head.weight.data, (0, 0, 0, len(added)))
    head.bias.data = pad(head.bias.data, (0, len(added)), value=-20)
    model.config.vocab_size += len(added)
    save_processor(folder, tokens=[*TOKENS, *added])
    model.save_pretrained(folder)
    return folder


def save_language_model(folder, kind="Llama", **shape):
    """A causal model with random weights, and a byte-level tokenizer that knows a few words."""
    torch, transformers = neural_packages()
    tokenizers = pytest.importorskip("tokenizers")
    torch.manual_seed(0)
    pieces = tokenizers.ByteLevelBPETokenizer()
    pieces.train_from_iterator(
        ["cat bat at a the cat"] * 2, special_tokens=["<|end|>"], show_progress=False
    )
    tokenizer = transformers.PreTrainedTokenizerFast(
        tokenizer_object=tokenizers.Tokenizer.from_str(pieces.to_str()), eos_token="<|end|>"
    )
    tokenizer.save_pretrained(folder)
    sizes = {"hidden_size": 16, "num_hidden_layers": 2, "initializer_range": 0.3}
    if kind != "Mamba":
        sizes |= {"num_attention_heads": 2, "intermediate_size": 16}
    config = getattr(transformers, f"{kind}Config")(vocab_size=len(tokenizer), **sizes, **shape)
    transformers.AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    return folder

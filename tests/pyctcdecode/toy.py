"""A small language, and scores that spell it."""

import numpy as np

LABELS = ["<pad>", "<unk>", "|", *"abcdefghijklmnopqrstuvwxyz'"]
SENTENCES = [
    *["the cat sat", "the cat sat down", "the cat saw a bat"] * 3,
    *["a bat ran", "a bat sat", "we see a bat", "see the hat", "all bats see"] * 2,
    "the hat ran down",
]


def spelt(tokens, labels=LABELS, rivals=None):
    """A frame for each token. `rivals` gives some frames a label that is a little likelier."""
    logits = 12 * np.eye(len(labels))[[labels.index(token) for token in tokens]]
    for frame, label in (rivals or {}).items():
        logits[frame, labels.index(label)] = 12.5
    return logits


def spoken(sentence, seed):
    """Each letter lasts a few frames, with an unsure edge, and some have a rival."""
    random, rows = np.random.default_rng(seed), []
    for letter in sentence.replace(" ", "|"):
        own = spelt([letter, letter, "<pad>"])
        own[1, 0] = random.uniform(10, 14)
        if letter in "cbh":
            own[:2, LABELS.index(random.choice([*"cbh"]))] = random.uniform(10, 13)
        rows.append(own)
    return np.concatenate(rows).astype(np.float32)

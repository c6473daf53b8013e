"""Write the toy models in tests/ngram/kenlm: python -m tests.ngram.make_kenlm BUILD_BINARY

BUILD_BINARY is KenLM's program of that name.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

FOLDER = Path(__file__).with_name("kenlm")
STRUCTURES = {
    "probing": "-p 2 probing",
    "trie": "trie",
    "quantised-trie": "-q 5 -b 4 trie",
    "array-trie": "-a 22 trie",
    "quantised-array-trie": "-q 6 -b 5 -a 3 trie",
}


def toy_orders(order, words):
    """Every n-gram has its history, as KenLM demands, but some lack a suffix."""
    random = np.random.default_rng(order)
    orders = [[(word,) for word in ("<s>", "</s>", *words)]]
    for _ in range(1, order):
        longer = (
            (*history, word)
            for history in orders[-1]
            for word in ("</s>", *words)
            if history[-1] != "</s>"
        )
        longer = list(longer)
        shorter = set(orders[-1])
        chances = np.array([30 if ngram[1:] in shorter else 1 for ngram in longer])
        count = min(len(longer) // 2, 150)
        chosen = random.choice(len(longer), count, replace=False, p=chances / chances.sum())
        orders.append([longer[i] for i in chosen])
    return orders


def toy_arpa(orders):
    random = np.random.default_rng(0)
    lines = ["\\data\\", *(f"ngram {n}={len(ngrams)}" for n, ngrams in enumerate(orders, 1))]
    for n, ngrams in enumerate(orders, 1):
        lines.append(f"\n\\{n}-grams:")
        for ngram in ngrams:
            backs_off = n < len(orders) and ngram[-1] != "</s>" and random.random() < 0.7
            backoff = f"\t{-random.random():.2f}" if backs_off else ""
            lines.append(f"{-random.uniform(0.1, 2):.2f}\t{' '.join(ngram)}{backoff}")
    return "\n".join([*lines, "\n\\end\\\n"])


def make(build_binary, scratch):
    def build(name, structure, *options):
        files = FOLDER / f"{name}.arpa", FOLDER / f"{name}-{structure}.bin"
        subprocess.run([build_binary, *options, *files], check=True)

    long, short = toy_orders(4, [*"abcdefghijklmn", "é"]), toy_orders(2, ["a", "b", "c", "<unk>"])
    (FOLDER / "4gram.arpa").write_text(toy_arpa(long), encoding="utf-8")
    (FOLDER / "2gram.arpa").write_text(toy_arpa(short), encoding="utf-8")
    for structure, options in STRUCTURES.items():
        build("4gram", structure, *options.split())
    for structure in ("probing", "trie"):
        build("2gram", structure, structure)
    lower = [scratch / f"{n}.arpa" for n in (1, 2, 3)]
    for n, path in enumerate(lower, 1):
        path.write_text(toy_arpa(long[:n]), encoding="utf-8")
    build("4gram", "rest-probing", "-p", "2", "-r", " ".join(map(str, lower)), "probing")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder:
        make(sys.argv[1], Path(folder))

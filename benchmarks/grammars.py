"""How well speech outside a grammar is rejected, by `--garbage` and by confidences.

    python benchmarks/grammars.py CORPORA [dev|test] [--model MODEL]

Each grammar lists every other sentence of a set, so about half of the speech lies outside it.
CORPORA holds commonvoice and fsdd.
"""

import argparse
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import wfstfeat
from wfstfeat.data_prep.fsdd import read_fsdd
from wfstfeat.formats.transcripts.tables import read_transcripts

THRESHOLD = 0.5  # of the mean confidence of an utterance's words


def shares(
    results: Sequence[wfstfeat.Result],
    texts: Mapping[str, str],
    grammar: Sequence[str],
    least: float,
) -> str:
    """Of the speech inside the grammar, how much is right; of the rest, how much is accepted."""
    inside, outside = [], []
    for result in results:
        confidence = np.mean([word.confidence for word in result.words] or 0)
        is_accepted = result.complete and result.text != "<unk>" and confidence >= least
        if texts[result.id] in grammar:
            inside.append(is_accepted and result.text == texts[result.id])
        else:
            outside.append(is_accepted)
    return f"{np.mean(inside):.1%} / {np.mean(outside):.1%}"


def measure(name: str, data: Path, inputs: Path, scratch: Path, **system: Any) -> None:
    texts = {key: " ".join(words).lower() for key, words in read_transcripts(data / "text").items()}
    sentences, grammar = sorted(set(texts.values()))[::2], scratch / "half.jsgf"
    grammar.write_text(f"public <sentence> = {' | '.join(sentences)};")
    plain, with_garbage = (
        wfstfeat.Recognizer(grammar=grammar, garbage=garbage, **system).decode_all(inputs)
        for garbage in (False, True)
    )
    ways = ((plain, 0.0), (plain, THRESHOLD), (with_garbage, 0.0))
    cells = (shares(results, texts, sentences, least) for results, least in ways)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("which", nargs="?", default="test")
    parser.add_argument("--model", type=Path)
    given = parser.parse_args()
    logging.disable()
    print(f"| right / falsely accepted | no rejection | confidence of {THRESHOLD} | --garbage |")
    with tempfile.TemporaryDirectory() as folder:
        scratch, voices = Path(folder), given.corpora / "commonvoice" / given.which
        read_fsdd(given.corpora / "fsdd")[given.which].write(digits := scratch / "digits")
        measure("digits", digits, digits, scratch, model=given.model)
        measure("sentences", voices, voices, scratch, model=given.model)
        scores, tokens = voices / "wav2vec2.npz", voices / "vocab.json"
        measure("sentences, by wav2vec2", voices, scores, scratch, tokens=tokens)


if __name__ == "__main__":
    main()

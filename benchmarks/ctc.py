"""CTC decoding beside pyctcdecode and flashlight-text, on a real network's scores.

    python benchmarks/ctc.py ARPA CORPORA

CORPORA holds test-clean/ and commonvoice/. The `dev` and `test` of each have `text`, `vocab.json`
and the logits in `wav2vec2.npz`. Every decoder gets the same scores and language model, in a
process of its own on one thread. The peers also run with the weights that make the fewest errors on
the two dev sets, and our drop-in for pyctcdecode runs with the same arguments as the real one.
`make benchmark-parts` installs the peers.
"""

import itertools
import json
import logging
import math
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

SETS = ("test-clean/dev", "commonvoice/dev", "test-clean/test", "commonvoice/test")
DEV_SETS = SETS[:2]
ROUNDS = 3
DROP_IN = "wfstfeat.build_ctcdecoder"
PEER_WEIGHTS = list(
    itertools.product((0.2, 0.3, 0.5, 0.7, 1.0), (-3.0, -2.0, -1.0, 0.0, 1.5))
)  # LM, word bonus

Decode = Callable[[np.ndarray], str]
Weights = tuple[float, float] | None
Maker = Callable[[Weights], Decode]


def utterances(folder: Path) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Log probabilities, which all three decoders take, with the true words."""
    rows = (line.split() for line in (folder / "text").read_text().splitlines())
    references = {key: words for key, *words in rows}
    with np.load(folder / "wav2vec2.npz") as archive:
        for key in archive.files:
            logits = archive[key].astype(np.float32)
            yield logits - np.logaddexp.reduce(logits, axis=1, keepdims=True), references[key]


def token_names(vocabulary: Path) -> list[str]:
    columns = json.loads(vocabulary.read_text())
    return sorted(columns, key=columns.get)


def unigrams(arpa: Path) -> list[str]:
    with arpa.open() as lines:
        section = itertools.dropwhile(lambda line: not line.startswith("\\1-grams"), lines)
        entries = itertools.takewhile(str.strip, itertools.islice(section, 1, None))
        return [word for word in (line.split()[1] for line in entries) if word[0] != "<"]


def greedy(_arpa: Path, vocabulary: Path) -> Maker:
    letters = ["" if name[0] == "<" else name.replace("|", " ") for name in token_names(vocabulary)]

    def decode(scores: np.ndarray) -> str:
        best = scores.argmax(axis=1)
        return "".join(letters[token] for token in best[np.diff(best, prepend=-1) != 0])

    return lambda _: decode


def build_ctcdecoder_of(library: str) -> Callable[[Path, Path], Maker]:
    def load(arpa: Path, vocabulary: Path) -> Maker:
        build = import_module(library).build_ctcdecoder
        decoder = build(token_names(vocabulary), str(arpa), unigrams(arpa))

        def make(weights: Weights) -> Decode:
            if weights:
                decoder.reset_params(alpha=weights[0], beta=weights[1])
            return decoder.decode

        return make

    return load


def flashlight(arpa: Path, vocabulary: Path) -> Maker:
    """Its lexicon decoder, with the beam size and threshold that torchaudio gives it."""
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    tokens = token_names(vocabulary)
    blank, separator = tokens.index("<pad>"), tokens.index("|")
    words = [word for word in unigrams(arpa) if set(word) <= set(tokens)]
    lm, trie = KenLM(str(arpa), Dictionary([*words, "<unk>"])), fl.Trie(len(tokens), separator)
    for number, word in enumerate(words):
        spelling = [*map(tokens.index, word), separator]
        trie.insert(spelling, number, lm.score(lm.start(True), number)[1])
    trie.smear(fl.SmearingMode.MAX)
    # Its words end at a separator, so the last one needs one too.
    last_frame = np.float32(20 * np.eye(len(tokens))[separator] - 20)

    def make(weights: Weights) -> Decode:
        lm_weight, bonus = weights or (0.5, 1.0)
        scales = (lm_weight * math.log(10), bonus, -math.inf, 0)
        options = fl.LexiconDecoderOptions(
            50, len(tokens), 50, *scales, False, fl.CriterionType.CTC
        )
        decoder = fl.LexiconDecoder(options, trie, lm, separator, blank, len(words), [], False)

        def decode(scores: np.ndarray) -> str:
            ended = np.vstack([scores, last_frame])
            best = decoder.decode(ended.ctypes.data, *ended.shape)[0]
            return " ".join(words[word] for word in best.words if word >= 0)

        return decode

    return make


def ours(**options: Any) -> Callable[[Path, Path], Maker]:
    def load(arpa: Path, vocabulary: Path) -> Maker:
        import wfstfeat

        recognizer = wfstfeat.Recognizer(tokens=vocabulary, lm=arpa, **options)
        return lambda _: lambda scores: recognizer.decode_scores(scores).text

    return load


DECODERS = {
    "greedy": greedy,
    "pyctcdecode": build_ctcdecoder_of("pyctcdecode"),
    DROP_IN: build_ctcdecoder_of("wfstfeat"),
    "flashlight": flashlight,
    "wfstfeat": ours(lattice_beam=0),
    "wfstfeat, with lattices and confidences": ours(),
    "wfstfeat, closed vocabulary": ours(lattice_beam=0, closed_vocabulary=True),
}


def measured(decode: Decode, folder: Path) -> tuple[int, int, float]:
    """The errors, the true words, and the CPU seconds of decoding alone."""
    errors, n_words, seconds = 0, 0, 0.0
    for scores, reference in utterances(folder):
        began = time.process_time()
        text = decode(scores)
        seconds += time.process_time() - began
        errors += Levenshtein.distance(text.split(), reference)
        n_words += len(reference)
    return errors, n_words, seconds


def work(task: str, name: str, weights: Weights, arpa: Path, corpora: Path) -> object:
    """What one process does: `tune` a decoder's weights, or `measure` it on every set."""
    logging.disable()
    make = DECODERS[name](arpa, corpora / SETS[0] / "vocab.json")
    if task == "tune":
        return min(
            PEER_WEIGHTS, key=lambda w: sum(measured(make(w), corpora / s)[0] for s in DEV_SETS)
        )
    decode = make(weights)
    sets = [measured(decode, corpora / name) for name in SETS]
    status = Path("/proc/self/status").read_text()
    return {"sets": sets, "megabytes": int(status.split("VmHWM:")[1].split()[0]) / 1024}


def in_new_process(task: str, name: str, weights: Weights = None) -> Any:
    command = [sys.executable, __file__, *sys.argv[1:3], json.dumps([task, name, weights])]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def print_boosts(arpa: Path, corpora: Path) -> None:
    """Each set is decoded again with a list of all its words that the language model lacks."""
    import wfstfeat

    known = set(unigrams(arpa))
    recognizer = wfstfeat.Recognizer(tokens=corpora / SETS[0] / "vocab.json", lm=arpa)
    print("\n| set | unknown words | missed | boosted | errors, % | boosted |")
    print("| --- " * 6 + "|")
    for name in SETS:
        pairs = list(utterances(corpora / name))
        spoken = [word for _, reference in pairs for word in reference]
        new, missed, rates = sorted(set(spoken) - known), [], []
        for boost in (None, new):
            found = [recognizer.decode_scores(s, boost=boost).text.split() for s, _ in pairs]
            both = list(zip(found, (reference for _, reference in pairs), strict=True))
            lost = (Counter(w for w in ref if w not in known) - Counter(h) for h, ref in both)
            missed.append(sum(counts.total() for counts in lost))
            rates.append(100 * sum(Levenshtein.distance(*pair) for pair in both) / len(spoken))
        cells = [name, sum(w not in known for w in spoken), *missed, *(f"{r:.2f}" for r in rates)]
        print("| " + " | ".join(map(str, cells)) + " |")


def main() -> None:
    arpa, corpora = map(Path, sys.argv[1:3])
    if sys.argv[3:]:
        print(json.dumps(work(*json.loads(sys.argv[3]), arpa, corpora)))
        return
    rows: dict[str, tuple[str, Weights]] = {}
    for name in DECODERS:
        if name != "flashlight":  # it has no default weights
            rows[name] = (name, None)
        if name in ("pyctcdecode", "flashlight"):
            weights = in_new_process("tune", name)
        if name in ("pyctcdecode", DROP_IN, "flashlight"):  # the drop-in keeps pyctcdecode's
            rows[f"{name}, tuned: {weights[0]:g} and {weights[1]:g}"] = (name, weights)
    in_new_process("measure", "wfstfeat")  # compiles the model into the cache
    rounds = [{row: in_new_process("measure", *rows[row]) for row in rows} for _ in range(ROUNDS)]
    seconds = {row: median(sum(s for *_, s in one[row]["sets"]) for one in rounds) for row in rows}
    print(f"| decoder | {' | '.join(SETS)} | CPU seconds | times pyctcdecode | peak MB |")
    print("| --- " * (len(SETS) + 4) + "|")
    for row, found in rounds[0].items():
        rates = " | ".join(f"{100 * errors / words:.2f}" for errors, words, _ in found["sets"])
        speed = seconds["pyctcdecode"] / seconds[row]
        print(f"| {row} | {rates} | {seconds[row]:.2f} | {speed:.1f} | {found['megabytes']:.0f} |")
    print_boosts(arpa, corpora)


if __name__ == "__main__":
    main()

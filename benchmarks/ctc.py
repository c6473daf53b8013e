"""CTC decoding beside flashlight-text and pyctcdecode, with one lexicon, LM and set of scores.

    python benchmarks/ctc.py LM TEXT

The scores are simulated from TEXT's transcripts: a spike for each letter at 50 frames a second,
with noise, rival letters and weak spikes. All three decoders have the same weights, and only the
LM's words. pyctcdecode pins an old numpy, so install it with `pip install --no-deps pyctcdecode
pygtrie`.
"""

import logging
import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from string import ascii_uppercase
from tempfile import TemporaryDirectory

import numpy as np

import wfstfeat
from wfstfeat.arrays import Floats, floats
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.word_errors import ErrorCounts, count_errors
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.formats.storage.files import open_input
from wfstfeat.formats.transcripts.tables import read_transcripts
from wfstfeat.graph.ctc import CTC_WEIGHTS

TOKENS = "_|'" + ascii_uppercase
BLANK, SEPARATOR = 0, 1
LM_WEIGHT, WORD_BONUS = CTC_WEIGHTS["lm"], -CTC_WEIGHTS["words"]
UTTERANCES = 60

Decode = Callable[[Floats], str]


def simulated(words: tuple[str, ...], random: np.random.Generator) -> Floats:
    rows = []
    for token in map(TOKENS.index, "|".join(words).upper()):
        spike = np.zeros(len(TOKENS))
        spike[token], spike[BLANK] = random.normal(12, 2), random.normal(6, 3)
        spike[random.integers(2, len(TOKENS))] += random.normal(6, 3)
        rows += [spike, *[14 * np.eye(len(TOKENS))[BLANK]] * random.integers(1, 5)]
    logits = np.array(rows) + random.normal(0, 1.5, (len(rows), len(TOKENS)))
    return floats(logits - np.log(np.exp(logits).sum(axis=1, keepdims=True)))


def greedy(scores: Floats) -> str:
    best = scores.argmax(axis=1)
    text = "".join(TOKENS[token] for token in best[np.diff(best, prepend=-1) != 0])
    return text.replace("_", "").replace("|", " ")


def flashlight(lm_path: Path, words: list[str], beam_size: int) -> Decode:
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    dictionary = Dictionary([*words, "<unk>"])
    lm, trie = KenLM(str(lm_path), dictionary), fl.Trie(len(TOKENS), SEPARATOR)
    for number, word in enumerate(words):
        trie.insert(
            [*map(TOKENS.index, word), SEPARATOR], number, lm.score(lm.start(True), number)[1]
        )
    trie.smear(fl.SmearingMode.MAX)
    weights = (LM_WEIGHT * math.log(10), WORD_BONUS, -math.inf, 0)
    options = fl.LexiconDecoderOptions(
        beam_size, len(TOKENS), 13, *weights, False, fl.CriterionType.CTC
    )
    decoder = fl.LexiconDecoder(options, trie, lm, SEPARATOR, BLANK, len(words), [], False)

    def decode(scores: Floats) -> str:
        # Its words end at a separator, so the last one needs one too.
        ended = floats(np.vstack([scores, 20 * np.eye(len(TOKENS))[SEPARATOR] - 20]))
        best = decoder.decode(ended.ctypes.data, *ended.shape)[0]
        return " ".join(words[word] for word in best.words if word >= 0)

    return decode


def pyctcdecode(lm_path: Path, words: list[str]) -> Decode:
    from pyctcdecode import build_ctcdecoder

    labels = ["", " ", *TOKENS[2:]]
    decoder = build_ctcdecoder(labels, str(lm_path), words, LM_WEIGHT, WORD_BONUS, -100)
    return decoder.decode


def ours(graph: Path, skip_blanks: float) -> Decode:
    recognizer = wfstfeat.Recognizer(graph=graph, lattice_beam=0, skip_blanks=skip_blanks)
    return lambda scores: recognizer.decode_scores(scores).text


def main() -> None:
    logging.disable()
    every = list(read_transcripts(Path(sys.argv[2])).values())
    texts, random = every[:: max(len(every) // UTTERANCES, 1)], np.random.default_rng(0)
    scores = [simulated(words, random) for words in texts]
    with TemporaryDirectory() as folder, open_input(Path(sys.argv[1])) as packed:
        lm, tokens, graph = (Path(folder, name) for name in ("lm.arpa", "tokens.txt", "graph"))
        lm.write_bytes(packed.read())
        tokens.write_text("\n".join(TOKENS))
        command = Path(sys.executable).with_name("wfstfeat")
        subprocess.run([command, "graph", "--tokens", tokens, "--lm", lm, "-o", graph], check=True)
        words = [word for word in read_arpa(lm).vocabulary if set(word) <= set(TOKENS[2:])]
        decoders = {
            "greedy, with no LM": greedy,
            "pyctcdecode, 100 beams": pyctcdecode(lm, words),
            "flashlight-text, 50 beams": flashlight(lm, words, 50),
            "flashlight-text, 500 beams": flashlight(lm, words, 500),
            "wfstfeat": ours(graph, 1),
            "wfstfeat --skip-blanks 0.999": ours(graph, 0.999),
        }
        print(f"{sum(map(len, scores)):,} frames, {sum(map(len, texts)):,} words\n")
        print("| decoder | CPU seconds | errors | % |\n| --- | --- | --- | --- |")
        for name, decode in decoders.items():
            began = time.process_time()
            found = [decode(matrix).split() for matrix in scores]
            seconds = time.process_time() - began
            pairs = zip(texts, found, strict=True)
            total = ErrorCounts.total(count_errors(*pair, Comparison()) for pair in pairs)
            print(f"| {name} | {seconds:.2f} | {total.errors} | {total.percent:.2f} |", flush=True)


if __name__ == "__main__":
    main()

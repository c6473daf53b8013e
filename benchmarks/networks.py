"""From audio to words with facebook/wav2vec2-base-960h: errors, time, memory and confidences.

    python benchmarks/networks.py sets LM CORPORA
    python benchmarks/networks.py hour LM CORPORA

CORPORA is as for ctc.py. `sets` decodes the two test sets from audio and from the stored scores.
`hour` joins the utterances of the test sets, and then of the dev sets, into one recording of an
hour. Each runs on one thread, and times are CPU seconds.
"""

import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
import torch

import wfstfeat
from wfstfeat.evaluation.calibration import normalized_cross_entropy
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.transcripts.tables import read_transcripts

NETWORK, RATE = "hf:facebook/wav2vec2-base-960h", 16000
SETS = ("test-clean/test", "commonvoice/test", "test-clean/dev", "commonvoice/dev")


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def clocked(recognizer: wfstfeat.Recognizer) -> list[float]:
    """A list that gets the seconds of each pass through the network."""
    model, seconds = recognizer._acoustics.network._network._model, []
    model.register_forward_pre_hook(lambda *_: seconds.append(-time.process_time()))
    model.register_forward_hook(lambda *_: seconds.append(seconds.pop() + time.process_time()))
    return seconds


def cross_entropy(references: dict[str, list[str]], results: list[wfstfeat.Result]) -> float:
    from rapidfuzz.distance import Levenshtein

    confidences, correct = [], []
    for result in results:
        is_right = np.zeros(len(result.words), bool)
        edits = Levenshtein.editops(result.text.split(), references[result.id])
        for block in edits.as_matching_blocks():
            is_right[block.a : block.a + block.size] = True
        correct.extend(is_right)
        confidences.extend(word.confidence for word in result.words)
    return normalized_cross_entropy(np.array(confidences), np.array(correct))


def sets(ours: wfstfeat.Recognizer, stored: wfstfeat.Recognizer, corpora: Path) -> None:
    in_network = clocked(ours)
    print("| set | from scores | from audio | NCE | CPU seconds | in the network, % |")
    print("| --- " * 6 + "|")
    for folder in (corpora / name for name in SETS[:2]):
        in_network.clear()
        began = time.process_time()
        results = ours.decode_all(folder)
        seconds = time.process_time() - began
        rates = [
            f"{wfstfeat.score(folder, found).wer:.2f}"
            for found in (stored.decode_all(folder / "wav2vec2.npz"), results)
        ]
        nce = cross_entropy(read_transcripts(folder / "text"), results)
        cells = [*rates, f"{nce:.3f}", f"{seconds:.0f}", f"{100 * sum(in_network) / seconds:.1f}"]
        print(f"| {folder.relative_to(corpora)} | {' | '.join(cells)} |", flush=True)


def hour(ours: wfstfeat.Recognizer, stored: wfstfeat.Recognizer, corpora: Path) -> None:
    parts = {}  # by set: the true words, those from the stored scores, and the time of its end
    with TemporaryDirectory() as folder:
        with soundfile.SoundFile(path := Path(folder, "hour.wav"), "w", RATE, 1, "FLOAT") as file:
            for name in SETS:
                references = read_transcripts(corpora / name / "text")
                apart = {
                    one.id: one.text for one in stored.decode_all(corpora / name / "wav2vec2.npz")
                }
                said, found = [], []
                for utterance in find_utterances([corpora / name]):
                    if file.frames < 3600 * RATE:
                        file.write(read_audio(utterance.sound, RATE) / 32768)
                        said += references[utterance.id]
                        found.append(apart[utterance.id])
                parts[name] = " ".join(said), " ".join(found), file.frames / RATE
        ours.decode(np.random.default_rng(0).normal(0, 0.1, 40 * RATE), RATE)
        before, began = peak_megabytes(), time.process_time()
        words = ours.decode(path).words
    print(f"{time.process_time() - began:.0f} CPU seconds")
    print(f"{peak_megabytes():.0f} MB at the peak, and {before:.0f} MB after 40 seconds of audio")
    print("| part | words | errors apart, % | joined |\n" + "| --- " * 4 + "|")
    start, totals = 0.0, np.zeros(3)
    for name, (said, found, end) in parts.items():
        if said:
            joined = " ".join(word.word for word in words if start <= word.start < end)
            counts = [len(said.split()), *(wfstfeat.score(said, s).errors for s in (found, joined))]
            start, totals = end, totals + counts
            print_errors(name, *counts)
    print_errors("all", *totals)


def print_errors(name: str, n_words: float, apart: float, joined: float) -> None:
    print(
        f"| {name} | {n_words:.0f} | {100 * apart / n_words:.2f} | {100 * joined / n_words:.2f} |"
    )


def main() -> None:
    task, lm, corpora = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    torch.set_num_threads(1)
    stored = wfstfeat.Recognizer(tokens=corpora / SETS[0] / "vocab.json", lm=lm)
    {"sets": sets, "hour": hour}[task](wfstfeat.Recognizer(NETWORK, lm=lm), stored, corpora)


if __name__ == "__main__":
    main()

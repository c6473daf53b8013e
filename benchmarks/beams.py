"""From audio to words: speed against errors at several beams, beside PocketSphinx.

    python benchmarks/beams.py MODEL GRAPH DATA LEXICON LM PLOT.svg

Both read the same samples from memory on one thread, and take each utterance's own mean.
PocketSphinx has its own English model and its default options, with our lexicon and LM. Loading is
not timed.
"""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pocketsphinx
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import wfstfeat
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.word_errors import ErrorCounts, count_errors
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import read_transcribed
from wfstfeat.formats.storage.files import read_lines

RATE = 16000
BEAMS = (7, 9, 11, 13, 15)
UTTERANCES = 30

Samples = NDArray[np.int16]
Decode = Callable[[Samples], str]


def sphinx(lexicon: Path, lm: Path) -> Decode:
    with TemporaryDirectory() as folder:
        lower = Path(folder, "lm.arpa")  # as the lexicon is
        lower.write_text("".join(f"{line.lower()}\n" for _, line in read_lines(lm)))
        decoder = pocketsphinx.Decoder(lm=str(lower), dict=str(lexicon), loglevel="FATAL")

    def decode(samples: Samples) -> str:
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        return found.hypstr if (found := decoder.hyp()) else ""

    return decode


def ours(model: Path, graph: Path, beam: float) -> Decode:
    recognizer = wfstfeat.Recognizer(model, graph, beam=beam, lattice_beam=0)
    return lambda samples: recognizer.decode(samples, RATE).text


def measure(
    decoders: Sequence[Decode], audio: Sequence[Samples], texts: Sequence[Sequence[str]]
) -> list[tuple[float, float]]:
    """Times real time, and word errors. They take turns, so that a busy moment slows them all."""
    seconds, counts = np.zeros(len(decoders)), [[] for _ in decoders]
    for samples, words in zip(audio, texts, strict=True):
        for number, decode in enumerate(decoders):
            began = time.process_time()
            found = decode(samples)
            seconds[number] += time.process_time() - began
            counts[number].append(count_errors(words, found.split(), Comparison()))
    speeds = sum(map(len, audio)) / RATE / seconds
    return list(zip(speeds, (ErrorCounts.total(each).percent for each in counts), strict=True))


def plot(peer: tuple[float, float], points: list[tuple[float, float]], path: Path) -> None:
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": ""}
    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    axes.plot(*zip(*points, strict=True), "o-", label="wfstfeat, by beam")
    axes.plot(*peer, "s", label="PocketSphinx, with its own model")
    for beam, point in zip(BEAMS, points, strict=True):
        axes.annotate(str(beam), point, (-12, 6), textcoords="offset points")
    axes.set(xlabel="times real time, on one core", ylabel="word errors, %", xlim=0)
    axes.margins(y=0.15)
    axes.legend()
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    model, graph, data, lexicon, lm, picture = map(Path, sys.argv[1:])
    utterances, texts = read_transcribed(data)
    step = max(len(utterances) // UTTERANCES, 1)
    audio = [read_audio(u.path, RATE).clip(-32767, 32767).astype("<i2") for u in utterances[::step]]
    decoders = [sphinx(lexicon, lm), *(ours(model, graph, beam) for beam in BEAMS)]
    with threadpool_limits(1):
        peer, *points = measure(decoders, audio, texts[::step])
    print(f"{sum(map(len, audio)) / RATE:.0f} s, {sum(map(len, texts[::step]))} words\n")
    print("| decoder | times real time | times PocketSphinx | errors, % |\n" + "| --- " * 4 + "|")
    names = ["PocketSphinx", *(f"beam {beam}" for beam in BEAMS)]
    for name, (speed, errors) in zip(names, [peer, *points], strict=True):
        print(f"| {name} | {speed:.1f} | {speed / peer[0]:.1f} | {errors:.2f} |")
    plot(peer, points, picture)


if __name__ == "__main__":
    main()

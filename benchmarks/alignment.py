"""How forced alignment copes with wrong transcripts, how exact its boundaries are, and its speed.

    python benchmarks/alignment.py mistakes CORPORA [dev|test] [--ctc | --model MODEL]
    python benchmarks/alignment.py boundaries CORPORA [dev|test] [--model MODEL] [--command PATH]
    python benchmarks/alignment.py length CORPORA HOURS

CORPORA holds test-clean, commonvoice, librispeech and fsdd. `--ctc` takes the scores in each
set's wav2vec2.npz. `boundaries` needs the `flite` synthesiser, and `--command` names another
version's `wfstfeat` to measure.
"""

import argparse
import json
import logging
import os
import random
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np
import soundfile

from wfstfeat.api.aligner import open_alignment
from wfstfeat.api.system import Choices
from wfstfeat.arrays import Doubles, Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import Utterance, read_transcribed
from wfstfeat.formats.speech.inputs import find_utterances, recording_at
from wfstfeat.formats.transcripts.hypotheses import Hypothesis

COMMAND = Path(sys.executable).with_name("wfstfeat")
RATE = 16000
DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
VOICES = ("kal16", "rms", "slt", "awb")
SCORES = Utterance("joined", "joined", "joined", Path("scores"), archive_offset=0)

Words = Sequence[str]
Known = tuple[Doubles, Words, Doubles]  # samples, their words, and words x (start, end)


def edits(
    sentences: Sequence[Words], others: Words, draw: random.Random
) -> dict[str, tuple[int, int, Words]]:
    """For each kind of mistake, the range of words to replace and what to put there."""
    place = draw.randrange(1, len(sentences) - 1)
    first, end = (sum(map(len, sentences[:count])) for count in (place, place + 1))
    at = draw.randrange(2, sum(map(len, sentences)) - 6)
    return {
        "a sentence missing": (first, end, []),
        "a sentence added": (first, first, others),
        "four words missing": (at, at + 4, []),
        "four words added": (at, at, others[:4]),
        "a word missing": (at, at + 1, []),
        "a word added": (at, at, [draw.choice(others)]),
        "a wrong word": (at, at + 1, [draw.choice(others)]),
    }


def mistakes(folder: Path, is_ctc: bool, model: Path | None) -> None:
    """Utterances alone, and then joined by fourteens with one mistake in their transcript."""
    system = open_alignment(Choices(model, tokens=folder / "vocab.json" if is_ctc else None))
    utterances, transcripts = read_transcribed(folder)
    if is_ctc:
        stored = {one.id: one for one in find_utterances([folder / "wav2vec2.npz"])}
        utterances = [stored[one.id] for one in utterances]
    read, draw = system.acoustics.reader(utterances, utterances, 1), random.Random(0)

    def align(blocks: Sequence[Floats], words: Words) -> Hypothesis:
        return system.align_scores(SCORES, blocks, " ".join(words)).hypothesis

    counts: dict[str, list[float]] = defaultdict(list)
    for first in range(0, len(utterances) - 13, 14):
        scores = [np.concatenate(list(read(one))) for one in utterances[first : first + 14]]
        sentences = transcripts[first : first + 14]
        for number, (matrix, words) in enumerate(zip(scores, sentences, strict=True)):
            right = align([matrix], words)
            counts["right transcripts with a warning of a place"].append(bool(right.mismatches))
            counts["right transcripts said to fit badly"].append((right.confidence or 0) < 0.5)
            try:
                is_reported = (align([matrix], sentences[number - 5]).confidence or 0) < 0.5
            except WfstfeatError:
                is_reported = True
            counts["wrong transcripts said to fit badly, or refused"].append(is_reported)
        words = tuple(word for sentence in sentences for word in sentence)
        before = align(scores, words).words
        for others in (transcripts[first - 7], transcripts[first - 20]):
            for kind, (start, end, new) in edits(sentences, others, draw).items():
                found = align(scores, [*words[:start], *new, *words[end:]])
                kept = found.words[:start] + found.words[start + len(new) :]
                pairs = zip(before[:start] + before[end:], kept, strict=True)
                counts[f"{kind}: words moved"] += [abs(a.start - b.start) > 0.5 for a, b in pairs]
                since, until = before[start - 1].end - 0.5, before[end].start + 0.5
                is_named = any(m.start < until and m.end > since for m in found.mismatches)
                counts[f"{kind}: places named"].append(is_named)
    for name, values in counts.items():
        print(f"{folder}: {name}: {sum(values)} of {len(values)}, {np.mean(values):.2%}")


def spoken_by_flite(text: str, voice: str, path: Path | str) -> list[tuple[float, float]]:
    """The start and end of each phone."""
    command = ["flite", "-voice", voice, "-psdur", "-t", text, "-o", str(path)]
    marks = [mark.split(":") for mark in subprocess.check_output(command, text=True).split()]
    return [(float(a), float(b)) for (_, a), (phone, b) in pairwise(marks) if phone != "pau"]


def synthetic_sentences(folder: Path, scratch: Path) -> Iterator[Known]:
    """Connected speech in four voices, with the times that the synthesiser gave its phones."""
    n_phones = cache(lambda word: len(spoken_by_flite(word, VOICES[0], "none")))
    for voice, transcript in zip(cycle(VOICES), read_transcribed(folder)[1][:100]):
        words = [word.lower() for word in transcript]
        phones = spoken_by_flite(" ".join(words), voice, scratch / "flite.wav")
        offsets = np.cumsum([0, *map(n_phones, words)])
        if offsets[-1] == len(phones):
            times = [(phones[first][0], phones[end - 1][1]) for first, end in pairwise(offsets)]
            yield soundfile.read(scratch / "flite.wav")[0], words, np.array(times)


def joined_digits(folder: Path, takes: range) -> Iterator[Known]:
    """People's digits, cut to within 30 dB of their peaks, with gaps of 0.15 to 0.6 s."""
    draw = random.Random(0)
    paths = [path for path in sorted(folder.iterdir()) if int(path.stem.split("_")[2]) in takes]
    for speaker in sorted({path.stem.split("_")[1] for path in paths}):
        own = [path for path in paths if f"_{speaker}_" in path.name]
        draw.shuffle(own)
        for first in range(0, len(own), 5):
            pieces = [np.zeros(RATE // 2)]
            for path in own[first : first + 5]:
                samples = read_audio(recording_at(path).sound, RATE).astype(float)
                power = np.convolve(samples**2, np.ones(RATE // 100), "same")
                loud = np.flatnonzero(power > power.max() / 1000)
                samples = samples[loud[0] : loud[-1]]
                gap = np.zeros(round(RATE * draw.uniform(0.15, 0.6)))
                pieces += [0.05 * samples / samples.std(), gap]
            times = np.cumsum([len(piece) for piece in pieces[:-1]]).reshape(-1, 2) / RATE
            words = [DIGITS[int(path.name[0])] for path in own[first : first + 5]]
            yield np.concatenate(pieces), words, times


def boundaries(name: str, known: Sequence[Known], snr: float, command: list[str]) -> None:
    noise = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for number, (samples, _, _) in enumerate(known):
            added = noise.normal(0, samples.std() * 10 ** (-snr / 20), len(samples))
            soundfile.write(folder / f"{number}.wav", samples + added, RATE)
        (folder / "wav.scp").write_text("".join(f"{n} {n}.wav\n" for n in range(len(known))))
        texts = (f"{n} {' '.join(words)}\n" for n, (_, words, _) in enumerate(known))
        (folder / "text").write_text("".join(texts))
        done = subprocess.run([*command, folder, "--format=json"], capture_output=True, check=True)
    errors = [
        1000
        * ([(word["start"], word["end"]) for word in json.loads(line)["words"]] - times).ravel()
        for line, (_, _, times) in zip(done.stdout.splitlines(), known, strict=True)
    ]
    sizes, inner = abs(np.concatenate(errors)), np.concatenate([one[1:-1] for one in errors])
    first, last = np.mean([(one[0], one[-1]) for one in errors], axis=0)
    print(
        f"{name}, white noise at {snr} dB: {len(sizes)} boundaries, mean error {sizes.mean():.1f} "
        f"ms, {(sizes <= 25).mean():.0%} within 25 ms; bias {first:+.0f} ms at the first, "
        f"{inner.mean():+.0f} inside and {last:+.0f} at the last"
    )


def length(folder: Path, hours: float) -> None:
    """LibriSpeech's dev and test sets as one recording, repeated as needed.

    The transcript lacks one sentence in a hundred, and has as many that nobody says.
    """
    samples_in = cache(lambda path: soundfile.read(path, dtype="int16")[0])
    lines = [
        (next(listing.parent.glob(f"{line.split()[0]}.*")), line.split()[1:])
        for part in ("dev", "test")
        for listing in sorted((folder / part).rglob("*.trans.txt"))
        for line in listing.read_text().splitlines()
    ]
    words: list[str] = []
    spans: list[tuple[float, float]] = []  # of the sentence of each word; NaN if it is not spoken
    places = []
    with tempfile.TemporaryDirectory() as scratch:
        audio, text, output = (Path(scratch, name) for name in ("a.wav", "a.txt", "a.json"))
        with soundfile.SoundFile(audio, "w", RATE, 1) as file:
            for number, (path, sentence) in enumerate(cycle(lines)):
                if (start := file.frames / RATE) >= 3600 * hours:
                    break
                file.write(samples_in(path))
                end = file.frames / RATE
                if number % 100 == 70:
                    extra = lines[(number + 500) % len(lines)][1]
                    words, spans = words + extra, spans + [(np.nan, np.nan)] * len(extra)
                    places.append((start, start))
                if number % 100 == 20:
                    places.append((start, end))
                else:
                    words += sentence
                    spans += [(start, end)] * len(sentence)
        text.write_text(" ".join(words))
        command = [str(COMMAND), "align", str(audio), "--format=json", "-o", str(output)]
        samples_in.cache_clear()  # A child's peak memory starts from its parent's.
        usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)[2]
        found = json.loads(output.read_text())
    strays = sum(
        word["start"] < start - 0.5 or word["end"] > end + 0.5
        for word, (start, end) in zip(found["words"], spans, strict=True)
    )
    hits = np.array(
        [[m["start"] < b + 1 and m["end"] > a - 1 for a, b in places] for m in found["mismatches"]]
    )
    print(
        f"{hours:g} h, {len(words)} words: {usage.ru_utime + usage.ru_stime:.0f} CPU s, "
        f"{usage.ru_maxrss / 1024:.0f} MB; {strays} words outside their sentences; "
        f"{hits.any(axis=0).sum()} of {len(places)} mistakes named, "
        f"and {(~hits.any(axis=1)).sum()} other places"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["mistakes", "boundaries", "length"])
    parser.add_argument("corpora", type=Path)
    parser.add_argument("which", nargs="?", default="test")
    parser.add_argument("--ctc", action="store_true")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--command", default=str(COMMAND))
    given = parser.parse_args()
    logging.disable()
    if given.task == "length":
        length(given.corpora / "librispeech", float(given.which))
    elif given.task == "mistakes":
        for corpus in ("test-clean", "commonvoice"):
            mistakes(given.corpora / corpus / given.which, given.ctc, given.model)
    else:
        command = [given.command, "align", *(["--model", str(given.model)] if given.model else [])]
        with tempfile.TemporaryDirectory() as scratch:
            folder = given.corpora / "commonvoice" / given.which
            sentences = list(synthetic_sentences(folder, Path(scratch)))
        takes = range(5) if given.which == "test" else range(5, 10)
        digits = list(joined_digits(given.corpora / "fsdd" / "recordings", takes))
        for name, known in (("synthetic sentences", sentences), ("joined digits", digits)):
            for snr in (40, 20):
                boundaries(name, known, snr, command)


if __name__ == "__main__":
    main()

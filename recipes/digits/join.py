"""Join each speaker's isolated words into strings, with short pauses. Each word is used once.

python join.py DATA OUTPUT
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

from wfstfeat.formats.speech.data_dir import Utterance, read_transcribed, write_data_dir

MOST_WORDS = 7  # as in Aurora's strings
EDGE_SECONDS, LONGEST_PAUSE_SECONDS = 0.2, 0.1
# A pause holds faint noise, in steps of a 16-bit sample. No microphone gives digital silence.
PAUSE_DEVIATION = 8


def write_string(words: list[Utterance], path: Path, random: np.random.Generator) -> None:
    recordings = [soundfile.read(word.path, dtype="int16") for word in words]
    rate = recordings[0][1]

    def pause(seconds: float) -> np.ndarray:
        return random.normal(0, PAUSE_DEVIATION, round(seconds * rate)).round().astype(np.int16)

    pieces = [pause(EDGE_SECONDS)]
    for samples, _ in recordings:
        pieces += [samples, pause(random.uniform(0, LONGEST_PAUSE_SECONDS))]
    soundfile.write(path, np.concatenate([*pieces, pause(EDGE_SECONDS)]), rate)


def main(data: Path, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    random, by_speaker = np.random.default_rng(0), defaultdict(list)
    for utterance, words in zip(*read_transcribed(data), strict=True):
        by_speaker[utterance.speaker].append((utterance, words))
    strings, transcripts = [], {}
    for speaker, spoken in sorted(by_speaker.items()):
        left = [spoken[index] for index in random.permutation(len(spoken))]
        while left:
            count = random.integers(1, MOST_WORDS + 1)
            chosen, left = left[:count], left[count:]
            key = f"{speaker}-{len(strings):04}"
            path = output / f"{key}.wav"
            write_string([utterance for utterance, _ in chosen], path, random)
            strings.append(Utterance(key, speaker, key, path))
            transcripts[key] = [word for _, words in chosen for word in words]
    write_data_dir(output, strings, transcripts)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

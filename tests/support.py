"""Helpers: running the command, finding the shared data, and a toy language made of tones."""

import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.warm import stand_in_for

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("WFSTFEAT_SHARED", ROOT.parent / "shared")).resolve()
CORPORA = Path(os.environ.get("CORPORA", SHARED / "corpora")).resolve()
COMMAND = Path(sysconfig.get_path("scripts"), "wfstfeat")
EXAMPLE = ROOT / "examples" / "synthetic.wav"
EXAMPLE_WORDS = "ENTER FOUR SEVEN TWO NINE FIVE"


def available(path):
    if not path.exists():
        pytest.skip(f"{path} is absent; set WFSTFEAT_SHARED or CORPORA")
    return path


def warm_command():
    """A stand-in for COMMAND that starts faster."""
    return stand_in_for(COMMAND)


def attempt(*arguments, cold=False, **options):
    """Run the command. With `cold`, or with options for the process itself, it is the real one."""
    is_cold = cold or options.keys() - {"cwd", "env", "input", "stdin"}
    command = [COMMAND if is_cold else warm_command(), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)


def run(*arguments, **options):
    result = attempt(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def refusal(*arguments, **options):
    """The one line that a failing command prints."""
    result = attempt(*arguments, **options)
    assert result.returncode != 0
    [line] = result.stderr.splitlines()
    assert line.startswith("wfstfeat: error: ")
    return line


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


TONES = {"AA": 400, "IY": 900, "M": 1500, "S": 2300, "T": 3200}
TONE_WORDS = {
    "ma": ["M AA"],
    "mast": ["M AA S T"],
    "see": ["S IY"],
    "tea": ["T IY", "T IY AA"],
    "eat": ["IY T"],
}


def tone_speech(random, words, rate=8000):
    """Samples in which each phone is a tone, and the true (start, end) of each word."""
    pieces, spans = [np.zeros(int(rate * random.uniform(0.15, 0.3)))], []
    for word in words:
        start = sum(map(len, pieces)) / rate
        for phone in random.choice(TONE_WORDS[word]).split():
            time = np.arange(int(rate * random.uniform(0.07, 0.14))) / rate
            pieces.append(0.2 * np.sin(2 * np.pi * TONES[phone] * random.normal(1, 0.02) * time))
        spans.append((start, sum(map(len, pieces)) / rate))
        pieces.append(np.zeros(int(rate * random.choice([0, 0.12]))))
    samples = np.concatenate([*pieces, np.zeros(rate // 5)])
    return samples + random.normal(0, 0.004, len(samples)), spans


def tone_corpus(folder, count, seed):
    """Write a data directory, and return each utterance's word spans."""
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True)
    tables, spans = {"wav.scp": "", "text": "", "utt2spk": ""}, {}
    for number in range(count):
        key, words = f"u{number:03}", []
        while len(words) < 2 + number % 3:
            word = str(random.choice(list(TONE_WORDS)))
            # No boundary can be heard between two equal tones.
            if not words or word[0] not in {"mast": "t", "eat": "t"}.get(words[-1], "e"):
                words.append(word)
        samples, spans[key] = tone_speech(random, words)
        soundfile.write(folder / f"{key}.wav", samples, 8000)
        tables["wav.scp"] += f"{key} {folder / key}.wav\n"
        tables["text"] += f"{key} {' '.join(words)}\n"
        tables["utt2spk"] += f"{key} speaker{number % 4}\n"
    for name, text in tables.items():
        write(folder / name, text)
    return spans

"""Making copies of a data directory with added noise and reverberation."""

import io
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import soundfile

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import surviving
from wfstfeat.formats.speech.audio import read_audio, sample_rate_of
from wfstfeat.formats.speech.data_dir import (
    Utterance,
    read_data_dir,
    read_transcribed,
    write_data_dir,
)
from wfstfeat.formats.storage.outputs import write_bytes
from wfstfeat.formats.transcripts.tables import write_table
from wfstfeat.progress import with_progress

Item = TypeVar("Item")
Part = Literal["train", "test"]

COLOURS = ("white", "pink")
_PINK_FLOOR_HERTZ = 50  # Pink noise is flat below this, or most of its power would be inaudible.
_LARGEST_SAMPLE = 32767


class Noise:
    """White or pink noise, or a recording: its first half for training, its second for tests."""

    def __init__(self, source: str, part: Part) -> None:
        self.name = re.sub(r"\s", "_", Path(source).stem)
        self._source = source
        self._part = part
        self._halves: dict[int, Doubles] = {}  # by sample rate
        if source not in COLOURS:
            if not Path(source).is_file():
                raise WfstfeatError(f"--noise {source}: is no file, nor white or pink")
            self._half(sample_rate_of(Path(source)))

    def _half(self, rate: int) -> Doubles:
        if rate not in self._halves:
            first, second = np.array_split(read_audio(Path(self._source), rate).astype(float), 2)
            half = second if self._part == "test" else first
            if not half.any():
                raise WfstfeatError(f"{self._source}: its {self._part} half is silent; use another")
            self._halves[rate] = half
        return self._halves[rate]

    def stretch(self, count: int, rate: int, random: np.random.Generator) -> Doubles:
        if self._source not in COLOURS:
            half = self._half(rate)
            first = (
                random.choice(np.flatnonzero(half))
                if not half.all()
                else random.integers(len(half))
            )
            return half.take(first + np.arange(count), mode="wrap")
        white = random.standard_normal(count)
        if self._source == "white":
            return white
        hertz = np.maximum(np.fft.rfftfreq(count, 1 / rate), _PINK_FLOOR_HERTZ)
        return np.fft.irfft(np.fft.rfft(white) / np.sqrt(hertz), count)


def room_response(seconds: float, rate: int, random: np.random.Generator) -> Doubles:
    """Simulate an impulse response: the direct sound, and a tail of equal energy.

    The tail falls by 60 dB in `seconds`.
    """
    times = np.arange(1, max(round(seconds * rate), 2)) / rate
    tail = random.standard_normal(len(times)) * 10 ** (-3 * times / max(seconds, 1 / rate))
    return np.append(1, tail / np.linalg.norm(tail))


def _reverberated(samples: Doubles, response: Doubles) -> Doubles:
    """Convolve with the response, keeping the length and the power of the samples."""
    size = 1 << (len(samples) + len(response)).bit_length()
    wet = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size))[: len(samples)]
    return np.asarray(wet * np.linalg.norm(samples) / (np.linalg.norm(wet) or 1))


@dataclass(frozen=True)
class Condition:
    noise: Noise | None
    snr: float  # in dB: the power of the whole utterance over that of the noise
    reverberation: float  # in seconds
    sample_rate: int | None = None  # None for the recording's own

    def __str__(self) -> str:
        noise = [f"{self.noise.name}{self.snr:+g}dB"] if self.noise else []
        room = [f"room{self.reverberation:g}s"] if self.reverberation else []
        rate = [f"{self.sample_rate}Hz"] if self.sample_rate else []
        return "-".join(noise + room + rate) or "clean"

    def __call__(self, samples: Doubles, rate: int, random: np.random.Generator) -> Doubles:
        if self.reverberation:
            samples = _reverberated(samples, room_response(self.reverberation, rate, random))
        if self.noise and len(samples):
            noise = self.noise.stretch(len(samples), rate, random)
            level = np.linalg.norm(samples) / np.linalg.norm(noise) / 10 ** (self.snr / 20)
            samples = samples + level * noise
        return samples * min(1, _LARGEST_SAMPLE / abs(samples).max(initial=1))  # never clipped


def _one_of(items: Sequence[Item], random: np.random.Generator) -> Item:
    return items[int(random.integers(len(items)))]


@dataclass(frozen=True)
class Mixing:
    """The conditions to draw from. Each copy of an utterance draws one item of each list.

    An SNR of None means no noise.
    """

    noises: Sequence[Noise]
    snrs: Sequence[float | None]
    reverberations: Sequence[float]
    part: Part
    copies: int = 1
    seed: int = 0
    sample_rates: Sequence[int] = ()

    @property
    def is_varied(self) -> bool:
        return max(map(len, (self.noises, self.snrs, self.reverberations, self.sample_rates))) > 1

    def draw(self, key: str) -> tuple[Condition, np.random.Generator]:
        """Draw an utterance's condition, which depends on its id and not on other utterances."""
        random = np.random.default_rng([self.seed, self.part == "test", zlib.crc32(key.encode())])
        snr = _one_of(self.snrs, random) if self.noises else None
        noise = None if snr is None else _one_of(self.noises, random)
        room = _one_of(self.reverberations, random)
        rate = _one_of(self.sample_rates, random) if self.sample_rates else None
        return Condition(noise, snr or 0.0, room, rate), random


def mix_data_dir(data: Path, output: Path, mixing: Mixing, jobs: int = 1) -> int:
    """Write the noisy copy, and return its number of utterances.

    Each noise condition gets its own speaker id, because noise changes the cepstral mean.
    """
    if output.resolve() == data.resolve():
        raise WfstfeatError(f"{output}: holds the clean speech; give -o another folder")
    has_text = (data / "text").exists()
    utterances, transcripts = read_transcribed(data) if has_text else (read_data_dir(data), [])
    if any(utterance.archive_offset is not None for utterance in utterances):
        raise WfstfeatError(f"{data}: holds features; give a data directory of audio")

    def mixed(job: tuple[Utterance, str, Sequence[str]]) -> tuple[Condition, bytes]:
        clean, key, _ = job
        condition, random = mixing.draw(key)
        rate = condition.sample_rate or sample_rate_of(clean.sound)
        samples = read_audio(clean.sound, rate, clean.start_seconds, clean.end_seconds)
        samples = condition(samples.astype(float), rate, random).round().astype(np.int16)
        wav = io.BytesIO()
        soundfile.write(wav, samples, rate, format="WAV")
        return condition, wav.getvalue()

    suffixes = [f"-{copy + 1}" if mixing.copies > 1 else "" for copy in range(mixing.copies)]
    pairs = list(zip(utterances, transcripts or [()] * len(utterances), strict=True))
    work = [(one, one.id + suffix, words) for suffix in suffixes for one, words in pairs]
    made, conditions, texts = list[Utterance](), {}, {}
    results = with_progress(surviving(mixed, work, lambda job: job[1], jobs), len(work))
    for (clean, key, words), (condition, wav) in results:
        path = output / "audio" / f"{len(made):06}-{re.sub(r'[^A-Za-z0-9_-]', '_', key)[:100]}.wav"
        write_bytes(path, wav)
        speaker = f"{clean.speaker}-{condition}" if mixing.is_varied else clean.speaker
        made.append(Utterance(key, speaker, key, path))
        conditions[key] = condition
        texts[key] = words
    write_table(output / "utt2condition", conditions)
    write_data_dir(output, made, texts if has_text else {})
    return len(made)

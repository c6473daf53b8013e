"""An utterance's sound and pictures, as data URIs."""

import base64
import io
import logging
import struct
import zlib
from collections.abc import Container, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
import soundfile

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats
from wfstfeat.errors import some_of
from wfstfeat.evaluation.passages import Passage
from wfstfeat.failures import surviving
from wfstfeat.formats.speech.data_dir import Side, Utterance, id_of
from wfstfeat.pictures.spectrogram import excerpt, spectrogram

log = logging.getLogger(__name__)

_SHADES = 32  # few enough to compress well
_BLACK, _BLUE = (0, 0, 0), (8, 64, 140)


class Media(NamedTuple):
    seconds: float
    kilohertz: float  # at the top of the spectrogram
    audio: str
    spectrogram: str
    posteriors: dict[str, tuple[tuple[str, ...], str]]  # by feature: its values, and their picture


def _uri(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _png(shades: Floats, ink: tuple[int, int, int]) -> str:
    """Encode a PNG from white at 0 to `ink` at 1, so that a report needs no imaging library."""
    rows = np.pad(np.rint(shades * (_SHADES - 1)).astype(np.uint8), ((0, 0), (1, 0)))  # unfiltered
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", shades.shape[1], len(shades), 8, 3, 0, 0, 0),
        b"PLTE" + np.linspace((255, 255, 255), ink, _SHADES).astype(np.uint8).tobytes(),
        b"IDAT" + zlib.compress(rows.tobytes()),
        b"IEND",
    )
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return _uri("image/png", b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def _speech_of(
    passages: Sequence[Passage], speech: Sequence[Utterance], calls: Container[str]
) -> list[Utterance]:
    """Find each passage's audio by its id, or else as a segment of a recording.

    `calls` are the recordings that have a reference for each channel.
    """
    audible = {one.id: one for one in speech if one.archive_offset is None}
    by_side = {(one.origin.recording, one.origin.channel): one for one in audible.values()}
    found = {}
    for passage in passages:
        recording, channel = passage.track
        if one := audible.get(passage.id):
            found[passage.id] = one
        elif one := by_side.get(passage.track) or audible.get(recording):
            end = None if passage.end == inf else passage.end
            side = Side(recording, channel) if recording in calls else one.side
            found[passage.id] = replace(
                one, id=passage.id, start_seconds=passage.start, end_seconds=end, side=side
            )
    if missing := [passage.id for passage in passages if passage.id not in found]:
        log.warning(f"there is no audio for {some_of(missing)}; name it in --data")
    return list(found.values())


def find_media(
    passages: Sequence[Passage], speech: Sequence[Utterance], model: Model, calls: Container[str]
) -> dict[str, Media]:
    """Make each passage's audio and pictures. Speaker means use all `speech`, as in `detect`."""
    front_end, detectors = model.require_detectors()
    shown = _speech_of(passages, speech, calls)
    extract = Extractor(front_end, list({one.id: one for one in (*speech, *shown)}.values()))

    def media(utterance: Utterance) -> Media:
        posteriors = extract(utterance)
        samples, rate = excerpt(utterance)
        seconds, sound = len(samples) / rate, io.BytesIO()
        # Not FLAC, in which Chromium fails to seek.
        soundfile.write(sound, samples.clip(-32768, 32767).astype(np.int16), rate, format="WAV")
        frames = np.arange(round(seconds / front_end.frame_shift))
        parts = np.split(posteriors.take(frames, axis=0, mode="clip").T, detectors.offsets[1:-1])
        pictures = {
            name: (values, _png(part, _BLUE))
            for (name, values), part in zip(detectors.values.items(), parts, strict=True)
        }
        audio = _uri("audio/wav", sound.getvalue())
        return Media(
            seconds, rate / 2000, audio, _png(spectrogram(samples, rate), _BLACK), pictures
        )

    return {one.id: found for one, found in surviving(media, shown, id_of)}

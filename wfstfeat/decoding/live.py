"""Recognising audio as it comes down a pipe."""

from collections.abc import Iterator
from pathlib import Path

from wfstfeat.decoding.transcriber import Transcriber, Transcription
from wfstfeat.features.chunks import LiveFeatures
from wfstfeat.formats.audio import live_blocks, read_audio
from wfstfeat.lattice.lattice import Lattice, Origin

_PIPE = Path("/dev/stdin")


def piped_lattices(
    transcriber: Transcriber, raw_rate: int | None, normalize_by: Path | None
) -> Iterator[Lattice]:
    front_end = transcriber.require_front_end()
    rate = front_end.mfcc.sample_rate
    features = LiveFeatures(front_end, read_audio(normalize_by, rate) if normalize_by else None)
    transcription = Transcription(transcriber, Origin(_PIPE.name, _PIPE.name), True, str(_PIPE))
    for samples in live_blocks(_PIPE, rate, raw_rate):
        yield from transcription.push(features.push(samples))
    yield from transcription.of([features.finish()])

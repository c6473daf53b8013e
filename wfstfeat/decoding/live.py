"""Recognising audio as it comes down a pipe."""

from collections.abc import Iterator
from pathlib import Path

from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.decoding.transcriber import Transcriber, Transcription
from wfstfeat.formats.speech.audio import live_blocks, read_audio
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.storage.files import STANDARD_INPUT
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.settings import settings


def piped_lattices(
    transcriber: Transcriber, raw_rate: int | None, normalize_by: Path | None
) -> Iterator[Lattice]:
    front_end = transcriber.require_front_end()
    rate = front_end.mfcc.sample_rate
    example = read_audio(Sound(normalize_by, settings().channel), rate) if normalize_by else None
    features, name = LiveFeatures(front_end, example), STANDARD_INPUT.name
    origin = Origin(name, name, channel=str(settings().channel or 1), speaker=name)
    transcription = Transcription(transcriber, origin, True, str(STANDARD_INPUT))
    for samples in live_blocks(Sound(STANDARD_INPUT, settings().channel), rate, raw_rate):
        yield from transcription.push(features.push(samples))
    yield from transcription.of([features.finish()])

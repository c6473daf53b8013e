"""Features for a list of utterances, whose speakers' means couple them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from threading import Lock

import numpy as np

from wfstfeat.arrays import Bools, Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.features.front_end import FrontEnd
from wfstfeat.formats.audio import read_audio
from wfstfeat.formats.data_dir import Utterance


@dataclass
class _Group:
    """Utterances that share a mean. Their cepstra are computed together, and kept until taken."""

    members: list[Utterance] = field(default_factory=list)
    waiting: dict[str, Floats] = field(default_factory=dict)
    lock: Lock = field(default_factory=Lock)


class Extractor:
    """Call it for each utterance, from any thread.

    An archive may hold finished features, or cepstra or detector posteriors that still need the
    rest of the front end; their width tells which. Without a front end it must hold finished ones.
    """

    def __init__(
        self, front_end: FrontEnd | None, utterances: Sequence[Utterance], dims: int | None = None
    ) -> None:
        self._front_end = front_end
        self._dims = front_end.dims if front_end else dims
        self._groups: dict[str, _Group] = defaultdict(_Group)
        for utterance in utterances:
            self._group(utterance).members.append(utterance)

    def _group(self, utterance: Utterance) -> _Group:
        by_speaker = self._front_end and self._front_end.normalization == "speaker"
        return self._groups[utterance.speaker if by_speaker else utterance.id]

    def __call__(self, utterance: Utterance) -> Floats:
        group = self._group(utterance)
        with group.lock:
            if utterance.id not in group.waiting:
                group.waiting = self._normalized(group.members)
            matrix = group.waiting.pop(utterance.id)
        if self._front_end:
            return self._front_end.apply_steps(matrix, self._steps_done(utterance, matrix) or 0)
        return matrix

    def _steps_done(self, utterance: Utterance, matrix: Floats) -> int | None:
        """How many steps a matrix has been through. None unless it is known to be normalised."""
        if utterance.archive_offset is None:
            return None
        steps = self._front_end.steps if self._front_end else ()
        detectors = self._front_end and self._front_end.detectors
        if detectors and detectors.could_have_made(matrix):
            return steps.index(detectors) + 1
        is_finished = matrix.shape[1] == self._dims and (
            not detectors or steps[-1] is not detectors
        )
        return len(steps) if is_finished else None

    def _normalized(self, members: Sequence[Utterance]) -> dict[str, Floats]:
        matrices, raw, audible = {}, [], []
        for utterance in members:
            matrix, is_audible = self._read(utterance)
            matrices[utterance.id] = matrix
            if self._steps_done(utterance, matrix) is None:
                raw.append(utterance.id)
                # Digital silence, from padding or gating, says nothing about the channel.
                audible.append(matrix[is_audible] if is_audible.any() else matrix)
        if raw and self._front_end and self._front_end.normalization != "none":
            mean = floats(np.concatenate(audible).mean(axis=0, dtype=np.float64))
            matrices.update({key: matrices[key] - mean for key in raw})
        return matrices

    def _read(self, utterance: Utterance) -> tuple[Floats, Bools]:
        if utterance.archive_offset is not None:
            matrix = self._read_stored(utterance, utterance.archive_offset)
            return matrix, np.ones(len(matrix), bool)
        if self._front_end is None:
            raise WfstfeatError(
                f"{utterance.path}: the model has no front end; give it a feature archive"
            )
        mfcc, span = self._front_end.mfcc, (utterance.start_seconds, utterance.end_seconds)
        samples = read_audio(utterance.path, mfcc.sample_rate, *span)
        if len(samples) < mfcc.length:
            length = "is shorter than one frame" if len(samples) else "is empty"
            raise WfstfeatError(
                f"{utterance.path}: the recording {utterance.id} {length}; "
                "record it again or leave it out"
            )
        return mfcc(samples), mfcc.audible(samples)

    def _read_stored(self, utterance: Utterance, offset: int) -> Floats:
        from wfstfeat.formats.kaldi_matrix import read_matrix

        matrix = read_matrix(utterance.path, offset)
        place = f"{utterance.path}: {utterance.id}"
        if matrix.size == 0:
            raise WfstfeatError(f"{place} has no frames; leave it out")
        are_cepstra = self._front_end and matrix.shape[1] == self._front_end.mfcc.cepstra
        if not are_cepstra and self._steps_done(utterance, matrix) is None:
            raise WfstfeatError(
                f"{place} has {matrix.shape[1]} dimensions, which are not the model's "
                f"{self._dims}; make them with `wfstfeat features --model`, or give the audio"
            )
        if not (abs(matrix) < 1e15).all():
            raise WfstfeatError(f"{place} has values that are not finite; compute it again")
        return matrix

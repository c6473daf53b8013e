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

    An archive may hold finished features, or cepstra that still need the rest of the front end;
    their width tells which. Without a front end it must hold finished ones.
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
        if self._front_end and not self._is_finished(utterance, matrix):
            return self._front_end.apply_steps(matrix)
        return matrix

    def _is_finished(self, utterance: Utterance, matrix: Floats) -> bool:
        return utterance.archive_offset is not None and matrix.shape[1] == self._dims

    def _normalized(self, members: Sequence[Utterance]) -> dict[str, Floats]:
        matrices, raw, audible = {}, [], []
        for utterance in members:
            matrix, is_audible = self._read(utterance)
            matrices[utterance.id] = matrix
            if not self._is_finished(utterance, matrix):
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
        if matrix.shape[1] not in (self._dims, self._front_end and self._front_end.mfcc.cepstra):
            raise WfstfeatError(
                f"{place} has {matrix.shape[1]} dimensions, and the model takes {self._dims}; "
                "make the features with `wfstfeat features --model`, or give the audio"
            )
        if not (abs(matrix) < 1e15).all():
            raise WfstfeatError(f"{place} has values that are not finite; compute it again")
        return matrix

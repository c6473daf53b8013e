"""Features for a list of utterances, whose speakers' means couple them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Self

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.features.chunks import Cepstra, Steps, frame_sums, mean_of
from wfstfeat.features.front_end import FrontEnd
from wfstfeat.formats.audio import audio_blocks
from wfstfeat.formats.data_dir import Utterance
from wfstfeat.parallel import Jobs, ordered_map

_MOST_KEPT_FRAMES = 12_000  # a longer recording is read twice, so that its length costs no memory

# Utterances share these by their ids' hashes. That leaves an extractor free to be pickled.
_LOCKS = [Lock() for _ in range(97)]


@dataclass
class _Group:
    """Utterances that share a mean."""

    members: list[Utterance] = field(default_factory=list)
    mean: Floats | None = None


class Extractor:
    """Call it for each utterance, from any thread.

    An archive may hold finished features, or cepstra or detector posteriors that still need the
    rest of the front end; their width tells which. Without a front end it must hold finished ones.
    """

    def __init__(
        self, front_end: FrontEnd | None, utterances: Sequence[Utterance], dims: int | None = None
    ) -> None:
        self._front_end, self._utterances = front_end, utterances
        self._dims = front_end.dims if front_end else dims
        self._groups: dict[str, _Group] = defaultdict(_Group)
        self._sums: dict[str, Doubles] = {}
        self._waiting: dict[str, Floats] = {}  # read for their group's mean, and not yet asked for
        for utterance in utterances:
            self._group(utterance).members.append(utterance)

    def _group(self, utterance: Utterance) -> _Group:
        by_speaker = self._front_end and self._front_end.normalization == "speaker"
        return self._groups[utterance.speaker if by_speaker else utterance.id]

    def ready_for(self, jobs: Jobs, wanted: Sequence[Utterance] = ()) -> Self:
        """A cluster finds the means first, or each worker would read all of a speaker's audio."""
        if not isinstance(jobs, int) and self._front_end:
            groups = {id(group): group for group in map(self._group, wanted or self._utterances)}
            shared = [u for g in groups.values() if len(g.members) > 1 for u in g.members]
            sums = ordered_map(lambda utterance: self._survey(utterance)[0], shared, jobs)
            self._sums = dict(zip((utterance.id for utterance in shared), list(sums), strict=True))
        return self

    def __call__(self, utterance: Utterance) -> Floats:
        blocks = list(self.blocks(utterance))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def blocks(self, utterance: Utterance) -> Iterator[Floats]:
        mean, kept = self._mean(self._group(utterance)), self._waiting.pop(utterance.id, None)
        if not self._front_end:
            yield self._read_stored(utterance)
            return
        if kept is None and utterance.archive_offset is not None:
            kept = self._read_stored(utterance)
        if kept is None:
            steps = Steps(self._front_end)
            yield from (steps.push(cepstra - mean) for cepstra, _ in self._read(utterance))
            yield steps.finish()
        else:
            done = self._steps_done(utterance, kept)
            yield self._front_end.apply_steps(kept - mean if done is None else kept, done or 0)

    def _mean(self, group: _Group) -> Floats:
        if group.mean is None:
            # Threads share the reading: each takes what is free, and then waits for the rest.
            for waits in (False, True):
                for member in group.members:
                    if (lock := _LOCKS[hash(member.id) % len(_LOCKS)]).acquire(waits):
                        try:
                            self._note(member)
                        finally:
                            lock.release()
            group.mean = mean_of(np.sum([self._sums[member.id] for member in group.members], 0))
        return group.mean

    def _note(self, utterance: Utterance) -> None:
        if utterance.id not in self._sums:
            self._sums[utterance.id], kept = self._survey(utterance)
            if kept is not None:
                self._waiting[utterance.id] = kept

    def _survey(self, utterance: Utterance) -> tuple[Doubles, Floats | None]:
        """What it adds to its group's mean; and its matrix, unless that is long."""
        front_end, kept, n_frames = self._front_end, [], 0
        sums = np.zeros((2, 1 + (front_end.raw_dims if front_end else 0)))
        if not front_end or front_end.normalization == "none":
            return sums, None
        for matrix, is_audible in self._read(utterance):
            if self._steps_done(utterance, matrix) is None:
                sums += frame_sums(matrix, is_audible)
            n_frames += len(matrix)
            kept += [matrix] if n_frames <= _MOST_KEPT_FRAMES else []
        return sums, np.concatenate(kept) if n_frames <= _MOST_KEPT_FRAMES else None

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

    def _read(self, utterance: Utterance) -> Iterator[tuple[Floats, Bools]]:
        if utterance.archive_offset is not None or not self._front_end:
            yield (matrix := self._read_stored(utterance)), np.ones(len(matrix), bool)
            return
        cepstra, mfcc = Cepstra(self._front_end), self._front_end.mfcc
        span = (utterance.start_seconds, utterance.end_seconds)
        for samples in audio_blocks(utterance.path, mfcc.sample_rate, *span):
            yield cepstra.push(samples)
        if cepstra.n_samples < mfcc.length:
            length = "is shorter than one frame" if cepstra.n_samples else "is empty"
            raise WfstfeatError(
                f"{utterance.path}: the recording {utterance.id} {length}; "
                "record it again or leave it out"
            )

    def _read_stored(self, utterance: Utterance) -> Floats:
        if utterance.archive_offset is None:
            raise WfstfeatError(
                f"{utterance.path}: the model has no front end; give it a feature archive"
            )
        from wfstfeat.formats.matrices import read_stored

        matrix = floats(read_stored(utterance.path, utterance.archive_offset))
        place = f"{utterance.path}: {utterance.id}"
        if matrix.size == 0:
            raise WfstfeatError(f"{place} has no frames; leave it out")
        are_cepstra = self._front_end and matrix.shape[1] == self._front_end.raw_dims
        if not are_cepstra and self._steps_done(utterance, matrix) is None:
            raise WfstfeatError(
                f"{place} has {matrix.shape[1]} dimensions, which are not the model's "
                f"{self._dims}; make them with `wfstfeat features --model`, or give the audio"
            )
        if not (abs(matrix) < 1e15).all():
            raise WfstfeatError(f"{place} has values that are not finite; compute it again")
        return matrix

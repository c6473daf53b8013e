"""Feature extraction for a list of utterances, with each speaker's mean and fMLLR transforms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import call
from threading import Lock
from typing import Self

import numpy as np

from wfstfeat.acoustics.deferred import Part
from wfstfeat.acoustics.features.adaptation import evenly_enough
from wfstfeat.acoustics.features.cache import Blocks, CepstraCache
from wfstfeat.acoustics.features.chain import Transforms
from wfstfeat.acoustics.features.chunks import CmvnStatistics, Normalizer, Steps, online_cepstra
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.arrays import Bools, Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import surviving
from wfstfeat.formats.speech.audio import audio_blocks
from wfstfeat.formats.speech.data_dir import Utterance, id_of
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.progress import with_progress

_MAX_WHOLE_FRAMES = 12_000  # A longer recording goes in blocks, so that its length costs no memory.
_BLOCK_FRAMES = 2000  # of a long stored matrix

# An utterance's lock is chosen by the hash of its id. The locks are kept outside the extractor, so
# that an extractor can be pickled.
_LOCKS = [Lock() for _ in range(97)]
_GROUP_LOCKS = [Lock() for _ in range(97)]


@dataclass
class _Group:
    """Utterances that share a cepstral mean and fMLLR transforms."""

    members: list[Utterance] = field(default_factory=list)
    normalizer: Normalizer | None = None
    transforms: Transforms | None = None


class Extractor:
    """Computes the features of the given utterances. Any thread may call it.

    An archive may hold finished features, or cepstra or detector posteriors that still need the
    rest of the front end. The width of a matrix tells which. Without a front end, an archive must
    hold finished features.
    """

    def __init__(
        self, front_end: FrontEnd | None, utterances: Sequence[Utterance], dims: int | None = None
    ) -> None:
        self._front_end = front_end
        self._utterances = utterances
        self._dims = front_end.dims if front_end else dims
        self._adapts = bool(front_end and front_end.adapts)
        self._by_speaker = bool(front_end and front_end.pools_speakers)
        self._groups: dict[str, _Group] = defaultdict(_Group)
        self._statistics: dict[str, CmvnStatistics] = {}
        self._cache = CepstraCache()
        self._threads = 1  # that analyse one recording
        for utterance in utterances:
            self._group(utterance).members.append(utterance)

    def _group(self, utterance: Utterance) -> _Group:
        return self._groups[utterance.speaker if self._by_speaker else utterance.id]

    def ready_for(self, jobs: Jobs, wanted: Sequence[Utterance] = ()) -> Self:
        """On a cluster, compute the speakers' statistics in advance.

        Otherwise every worker would read all of a speaker's audio.
        """
        if isinstance(jobs, int):
            self._threads = max(jobs // max(len(wanted or self._utterances), 1), 1)
        elif self._front_end:
            groups = {id(group): group for group in map(self._group, wanted or self._utterances)}
            shared = [group for group in groups.values() if len(group.members) > 1]
            members = [utterance for group in shared for utterance in group.members]
            measured = ordered_map(self._measure, members, jobs)
            self._statistics = dict(zip(map(id_of, members), list(measured), strict=True))
            if self._adapts:
                found = list(ordered_map(self._transforms, shared, jobs))
                for group, transforms in zip(shared, found, strict=True):
                    group.transforms = transforms
        return self

    def __call__(self, utterance: Utterance) -> Floats:
        blocks = list(self.blocks(utterance))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def blocks(self, utterance: Utterance) -> Iterator[Floats]:
        """Yield an utterance's features: in one block if it is short, else in many."""
        return (part.compute() for part in self.parts(utterance))

    def parts(self, utterance: Utterance) -> Iterator[Part[Floats]]:
        """Yield the blocks with the front end's steps still to be done."""
        if not self._front_end:
            matrix = self._read_stored(utterance)
            yield Part(len(matrix), lambda: matrix)
            return
        group = self._group(utterance)
        normalized = self._normalizer(group, self._front_end)
        front_end = self._front_end.adapted(self._transforms(group))
        blocks: Iterable[Floats] | None = self._cache.pop(utterance.id)
        done = None
        if utterance.archive_offset is not None:
            [matrix] = blocks or [self._read_stored(utterance)]
            done = self._steps_done(utterance, matrix)
            size = _BLOCK_FRAMES if len(matrix) > _MAX_WHOLE_FRAMES else len(matrix)
            blocks = (matrix[first : first + size] for first in range(0, len(matrix), size))
        elif blocks is None:
            blocks = (cepstra for cepstra, _ in self._read(utterance))
        steps = Steps(front_end, done or 0)
        filled = (normalized(one) if done is None else one for one in blocks if len(one))
        block = next(filled)  # Reading raises an error if there is no frame.
        for following in filled:
            yield steps.deferred(block)
            block = following
        yield steps.deferred(block, is_last=True)

    def _transforms(self, group: _Group) -> Transforms:
        if not (self._adapts and self._front_end):
            return {}
        normalized = self._normalizer(group, self._front_end)
        with _GROUP_LOCKS[hash(group.members[0].id) % len(_GROUP_LOCKS)]:
            if group.transforms is None:
                n_frames = sum(self._statistics[member.id].n_frames for member in group.members)
                speech = evenly_enough(self._cepstra(group), len, n_frames)
                group.transforms = self._front_end.transforms_for([normalized(x) for x in speech])
        return group.transforms

    def _cepstra(self, group: _Group) -> Iterator[Floats]:
        """Yield the group's cepstra, for estimating its transforms."""
        for member in group.members:
            if not self._statistics[member.id].n_frames:
                continue
            parts = self._cache.get(member.id) or (matrix for matrix, _ in self._read(member))
            # The pieces must not depend on whether the utterance is still cached.
            if self._statistics[member.id].n_frames <= _MAX_WHOLE_FRAMES:
                parts = [np.concatenate(list(parts))]
            yield from (part for part in parts if self._steps_done(member, part) is None)

    def _normalizer(self, group: _Group, front_end: FrontEnd) -> Normalizer:
        if group.normalizer is None:
            # Threads share the reading. Each thread first reads the utterances that no other thread
            # has locked, and then waits for the rest.
            for blocking in (False, True):
                for member in group.members:
                    if (lock := _LOCKS[hash(member.id) % len(_LOCKS)]).acquire(blocking):
                        try:
                            self._measure_once(member)
                        finally:
                            lock.release()
            first, *rest = (self._statistics[member.id] for member in group.members)
            group.normalizer = sum(rest, first).normalizer(front_end)
        return group.normalizer

    def _measure_once(self, utterance: Utterance) -> None:
        if utterance.id not in self._statistics:
            blocks = Blocks(self._cache, _MAX_WHOLE_FRAMES, utterance.archive_offset is None)
            self._statistics[utterance.id] = self._measure(utterance, blocks)

    def _measure(self, utterance: Utterance, blocks: Blocks | None = None) -> CmvnStatistics:
        """Return an utterance's statistics. With `blocks`, its cepstra are cached too."""
        front_end = self._front_end
        statistics = empty = CmvnStatistics.empty(front_end.raw_dims if front_end else 0)
        if not front_end or (front_end.normalization == "none" and not self._adapts):
            return empty
        try:
            for matrix, is_audible in self._read(utterance, self._threads):
                if self._steps_done(utterance, matrix) is None:
                    statistics += CmvnStatistics.of(matrix, is_audible)
                if blocks:
                    blocks.add(matrix)
        except (WfstfeatError, OSError):
            return empty  # The error is raised again when this utterance is asked for.
        if blocks:
            blocks.keep_as(utterance.id)
        return statistics

    def _steps_done(self, utterance: Utterance, matrix: Floats) -> int | None:
        """Return how many steps a matrix has been through, or None if it holds raw cepstra."""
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

    def _read(self, utterance: Utterance, threads: int = 1) -> Iterator[tuple[Floats, Bools]]:
        if utterance.archive_offset is not None or not self._front_end:
            matrix = self._read_stored(utterance)
            yield matrix, np.ones(len(matrix), bool)
            return
        cepstra, mfcc = online_cepstra(self._front_end), self._front_end.mfcc
        span = (utterance.start_seconds, utterance.end_seconds)
        samples = audio_blocks(utterance.sound, mfcc.sample_rate, *span)
        yield from ordered_map(call, map(cepstra.deferred, samples), threads)
        if self._front_end.has_encoder or not mfcc.snip_edges:
            yield cepstra.finish()
        if cepstra.n_samples < mfcc.length:
            length = "is shorter than one frame" if cepstra.n_samples else "is empty"
            raise WfstfeatError(
                f"{utterance.path}: the recording {utterance.id} {length}; "
                "record it again or leave it out"
            )

    def _read_stored(self, utterance: Utterance) -> Floats:
        utterance.check()
        if utterance.archive_offset is None:
            raise WfstfeatError(
                f"{utterance.path}: the model has no front end; give it a feature archive"
            )
        from wfstfeat.formats.speech.matrices import matrix_of

        matrix = floats(matrix_of(utterance))
        place = f"{utterance.path}: {utterance.id}"
        if matrix.size == 0:
            raise WfstfeatError(f"{place} has no frames; leave it out")
        are_cepstra = self._front_end and matrix.shape[1] == self._front_end.raw_dims
        if not are_cepstra and self._steps_done(utterance, matrix) is None:
            raise WfstfeatError(
                f"{place} has {matrix.shape[1]} dimensions, which are not the model's "
                f"{self._dims}; if these are a network's scores, give --tokens or --graph. If they "
                "are features, make them with `wfstfeat features --model`, or give the audio"
            )
        if not (abs(matrix) < 1e15).all():
            raise WfstfeatError(f"{place} has values that are not finite; compute it again")
        return matrix


def extracted(
    front_end: FrontEnd, utterances: Sequence[Utterance], jobs: Jobs
) -> Iterator[tuple[Utterance, Floats]]:
    """Yield each utterance that can be read, with its features."""
    extract = Extractor(front_end, utterances).ready_for(jobs)
    return with_progress(surviving(extract, utterances, id_of, jobs), len(utterances))

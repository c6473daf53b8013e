"""A pretrained CTC network as a source of scores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Lock

import numpy as np

from wfstfeat.acoustics.ctc_columns import CtcColumns
from wfstfeat.acoustics.sources import LiveScores, ScoreReader
from wfstfeat.acoustics.windows import (
    FOR_FILES,
    FOR_STREAMS,
    Network,
    WindowedScores,
    batches_by_length,
)
from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.speech.audio import FULL_SCALE, audio_blocks, seconds_of
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.neural.files import NetworkFiles
from wfstfeat.parallel import Jobs

_SORTED_TOGETHER = 128  # consecutive utterances. It bounds the scores that wait to be read.


def _blocks_of(utterance: Utterance, rate: int) -> Iterator[Floats]:
    sound = utterance.sound
    if utterance.archive_offset is not None:
        raise WfstfeatError(
            f"{utterance.path}: holds matrices, and a pretrained network reads audio; if they are "
            "its scores, give --tokens in place of --model"
        )
    return audio_blocks(sound, rate, utterance.start_seconds, utterance.end_seconds)


def _known_seconds(utterance: Utterance) -> float | None:
    """The length, if it is known without reading the audio."""
    if utterance.end_seconds is not None:
        return utterance.end_seconds - utterance.start_seconds
    if not utterance.command and utterance.archive_offset is None:
        with suppress(WfstfeatError, OSError):
            return seconds_of(utterance.sound) - utterance.start_seconds
    return None


class _Batch:
    """Utterances of like length. Asking for the scores of one computes those of all."""

    def __init__(self, members: Sequence[Utterance]) -> None:
        self.members = members
        self._scores: dict[str, Floats] | None = None
        self._lock = Lock()

    def take(self, utterance: Utterance, network: Network) -> Floats | None:
        """A member that cannot be read has no scores, and reports its error when read alone."""
        with self._lock:
            if self._scores is None:
                samples: dict[str, Floats] = {}
                for member in self.members:
                    with suppress(WfstfeatError, OSError):
                        blocks = list(_blocks_of(member, network.sample_rate))
                        samples[member.id] = np.concatenate(blocks) / np.float32(FULL_SCALE)
                scores = network.log_scores(list(samples.values())) if samples else []
                self._scores = dict(zip(samples, scores, strict=True))
            return self._scores.pop(utterance.id, None)


def _planned_batches(utterances: Sequence[Utterance], seconds: float) -> dict[str, _Batch]:
    """The batch of each utterance that shares one, by id."""
    timed = [(one, _known_seconds(one)) for one in utterances]
    short = [(one, length) for one, length in timed if length and length <= FOR_FILES.whole]
    groups = batches_by_length([length for _, length in short], seconds)
    batches = [_Batch([short[row][0] for row in rows]) for rows in groups if len(rows) > 1]
    return {member.id: batch for batch in batches for member in batch.members}


class _BatchingReader:
    """The batches depend on the utterances alone, and not on the order of the calls."""

    def __init__(self, acoustics: "NetworkAcoustics", wanted: Sequence[Utterance]) -> None:
        self._acoustics, self._wanted = acoustics, wanted
        self._groups = {one.id: n // _SORTED_TOGETHER for n, one in enumerate(wanted)}
        self._planned: set[int] = set()
        self._batches: dict[str, _Batch] = {}
        self._lock = Lock()

    def __call__(self, utterance: Utterance) -> Iterator[Floats]:
        network, group = self._acoustics.network, self._groups[utterance.id]
        with self._lock:
            if group not in self._planned:
                members = self._wanted[group * _SORTED_TOGETHER :][:_SORTED_TOGETHER]
                seconds = network.batch_samples / network.sample_rate
                self._batches |= _planned_batches(members, seconds)
                self._planned.add(group)
            batch = self._batches.pop(utterance.id, None)
        scores = batch.take(utterance, network) if batch else None
        return self._acoustics.read_alone(utterance) if scores is None else iter([scores])


class _ForSearch:
    """A network whose scores are fitted to a search, as stored scores are."""

    def __init__(self, network: Network, tokens: Tokens, unread: Mapping[int, str]) -> None:
        self._network, self.tokens = network, tokens
        self.sample_rate, self.frame_samples = network.sample_rate, network.frame_samples
        self.batch_samples = network.batch_samples
        self._columns = CtcColumns(len(tokens.names), tokens.blank, unread, str(tokens.path))

    def log_scores(self, recordings: Sequence[Floats]) -> list[Floats]:
        found = self._network.log_scores(recordings)
        return [self._columns.fitted(scores.copy(), str(self.tokens.path)) for scores in found]


class NetworkAcoustics:
    """It implements `Acoustics`. The scores are log probabilities of `tokens`."""

    takes_scores = False

    def __init__(self, network: Network) -> None:
        self.network, self.tokens = network, network.tokens
        self.frame_shift = network.frame_samples / network.sample_rate

    @classmethod
    def open(cls, name: Path) -> "NetworkAcoustics":
        """Load `hf:NAME`, or a folder."""
        files = NetworkFiles(name)
        from wfstfeat.neural.ctc import CtcNetwork

        return cls(CtcNetwork(files))

    def for_search(self, tokens: Tokens, unread: Mapping[int, str]) -> "NetworkAcoustics":
        """`tokens` may have another blank. The columns `unread` then count as that blank."""
        return NetworkAcoustics(_ForSearch(self.network, tokens, unread))

    def sample_rate(self) -> int:
        return self.network.sample_rate

    def read_alone(self, utterance: Utterance) -> Iterator[Floats]:
        windows = WindowedScores(self.network, FOR_FILES, self.network.batch_samples)
        for block in _blocks_of(utterance, self.network.sample_rate):
            yield from windows.push(block)
        yield from windows.finish()

    def reader(
        self, utterances: Sequence[Utterance], wanted: Sequence[Utterance], jobs: Jobs
    ) -> ScoreReader:
        """A cluster's workers share no memory, so they cannot share batches."""
        is_batched = len(wanted) > 1 and isinstance(jobs, int)
        return _BatchingReader(self, wanted) if is_batched else self.read_alone

    def live(self, example: Sound | None = None) -> LiveScores:
        if example:
            raise WfstfeatError(
                f"{self.tokens.path}: normalises the audio itself; leave out --normalize-by"
            )
        return WindowedScores(self.network, FOR_STREAMS)

"""The best path through a transcript, in one pass over the scores."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat._ext.transcript_search import TranscriptSearch
from wfstfeat.alignment.anchors import TrigramIndex, phones_heard
from wfstfeat.alignment.phone_graphs import PhoneGraph
from wfstfeat.alignment.topologies import Frames, Network, Topology
from wfstfeat.arrays import Floats, Ints, floats, ints

_CHUNK_SECONDS = 5.0  # The words that may start from a wait are chosen anew for each chunk.
_ALL_ALLOWED = 80  # In a transcript of up to this many words, they all may.
_BEHIND, _AHEAD = 3, 40  # words around a leading gap, which always may
_REACH = 200  # Other paths end this far from one, or each repeat of a text would keep its own.
_BEAM = 30.0
_PROHIBITIVE = 1e7
_SKIPPED_WORD_COST = 0.02  # Of two equal passages, it makes the nearer one win.
_BETWEEN_SENTENCES = 0.7  # the share of the usual cost of leaving the transcript


class Path(NamedTuple):
    """The phones, pauses and waits in order of time, and what each frame held."""

    starts: Ints  # frames
    gaps: Ints  # the word that a phone belongs to, or that a pause or a wait comes before
    labels: Ints  # from `label_of`, or WAIT
    entry_costs: Floats  # from the lexicon
    gains: Floats  # the sum of the margins, less the transition costs
    garbage: Floats  # by frame
    sound: NDArray[np.float16]  # by frame: how much better garbage fits than a pause

    @property
    def ends(self) -> Ints:
        return ints(np.append(self.starts[1:], len(self.garbage)))


def _chunks(blocks: Iterable[Floats], topology: Topology, size: int) -> Iterator[list[Frames]]:
    """Group the frames by `size`, wherever the blocks end."""
    chunk, room = list[Frames](), size
    for block in blocks:
        while len(block):
            part, block = block[:room], block[room:]
            chunk.append(topology.frames(part))
            if not (room := room - len(part)):
                yield chunk
                chunk, room = [], size
    if chunk:
        yield chunk


def best_path(
    blocks: Iterable[Floats],
    words: Sequence[PhoneGraph],
    begins_sentence: Sequence[bool],
    topology: Topology,
    frame_shift: float,
    is_forced: bool = False,
) -> Path:
    """A forced path leaves the transcript only if the words cannot fit, and is not pruned."""
    padded, costs = [None, *words, None, None], topology.costs

    def network_of(gap: int) -> Network:
        return topology.network(*padded[gap : gap + 3])

    def heard_in(chunk: list[Frames]) -> Ints:
        by_frame = np.concatenate([ints([]), *(frames.heard for frames in chunk)])
        return phones_heard(by_frame, 1 if topology.is_ctc else 2)

    wait_costs = costs.wait * np.where([*begins_sentence, True], _BETWEEN_SENTENCES, 1.0)
    wait_costs += _PROHIBITIVE * is_forced
    search = TranscriptSearch(
        network_of, wait_costs, costs.skip, _SKIPPED_WORD_COST, _BEAM, costs.floor
    )
    index = TrigramIndex([word.usual for word in words]) if len(words) > _ALL_ALLOWED else None
    if not index:
        search.allow(range(len(words)))
    garbage, sound = bytearray(), bytearray()
    chunks = _chunks(blocks, topology, max(round(_CHUNK_SECONDS / frame_shift), 1))
    for chunk, following in pairwise(chain(chunks, [[]])):
        if index:
            # The best path so far may have leapt to a repeat. With a toll, one that has not leads.
            leaders = {search.leader(0), search.leader(costs.toll)}
            likely = index.likely_words(heard_in(chunk), heard_in(following), leaders)
            search.allow(likely.union(*(range(gap - _BEHIND, gap + _AHEAD) for gap in leaders)))
            search.keep_near(leaders, _REACH)
        for frames in chunk:
            search.advance(frames.margins)
            garbage += frames.garbage.tobytes()
            sound += (
                np.minimum(-frames.margins[:, -1], -2 * costs.floor).astype(np.float16).tobytes()
            )
    _, rows, amounts = search.best_path()
    by_frame = np.frombuffer(garbage, np.float32), np.frombuffer(sound, np.float16)
    entry_costs = floats(amounts[:, 0] / costs.pronunciation)
    return Path(rows[:, 0], rows[:, 1], rows[:, 2], entry_costs, amounts[:, 1], *by_frame)

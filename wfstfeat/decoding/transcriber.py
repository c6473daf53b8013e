"""From an utterance's scores to its lattices: the loop that every kind of input goes through."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from wfstfeat.acoustics.garbage import GarbageModel
from wfstfeat.arrays import Floats
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.decoding.endpointing import AT_SENTENCES, WHEN_LONG, Blanks, Endpointer
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)


class Transcriber:
    """A weighted graph with its search options. Threads share it.

    Idle decoders are kept for the next utterance, because each has laid out a part of the graph.
    """

    def __init__(
        self,
        graph: WeightedGraph,
        options: SearchOptions,
        blanks: Blanks,
        garbage: GarbageModel | None = None,
    ) -> None:
        self.graph, self.options, self.schema = graph, options, graph.schema
        self.blanks = blanks._replace(unit=graph.graph.blank)
        self.garbage = garbage if options.lattice_beam else None  # It serves only confidences.
        self.idle: list[Decoder] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"idle": []}


class Transcription:
    """The decoding of one utterance, which is cut at pauses if it is long.

    With `split` it is cut at every pause, and each piece with words is an utterance of its own.
    """

    def __init__(self, transcriber: Transcriber, origin: Origin, split: bool = False) -> None:
        self._transcriber, self._split, self._count = transcriber, split, 0
        try:
            decoder = transcriber.idle.pop()
        except IndexError:
            decoder = Decoder(transcriber.graph, transcriber.options)
        endpoints = AT_SENTENCES if split else WHEN_LONG
        blanks, garbage = transcriber.blanks, transcriber.garbage
        self.endpointer = Endpointer(decoder, origin, endpoints, blanks, garbage)

    def _finished(self, lattices: Iterable[Lattice]) -> Iterator[Lattice]:
        for lattice in lattices:
            if self._split:
                if not lattice.words[lattice.best_arcs()].any():
                    continue
                self._count += 1
                name = f"{lattice.origin.utterance}-{self._count:04}"
                origin = lattice.origin._replace(utterance=name)
                lattice = replace(lattice, origin=origin, is_excerpt=True)
            if not lattice.complete:
                log.warning(
                    f"{lattice.origin.utterance}: no final state was reached, so the result is "
                    "partial; the speech may be cut off, or --beam too narrow"
                )
            yield lattice

    def push(self, blocks: Iterable[Floats]) -> Iterator[Lattice]:
        """Read blocks of log scores, and yield the lattices of the pieces that end in them."""
        for scores in blocks:
            yield from self._finished(self.endpointer.push(scores))

    def finish(self, blocks: Iterable[Floats] = ()) -> Iterator[Lattice]:
        """Read the last blocks, and yield all the remaining lattices."""
        yield from self.push(blocks)
        lattices = list(self._finished(self.endpointer.finish()))
        self._transcriber.idle.append(self.endpointer.decoder)
        yield from lattices

"""From an utterance's scores to its lattices: the loop that every kind of input goes through."""

import logging
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from wfstfeat.acoustics.deferred import Deferred
from wfstfeat.acoustics.garbage import GarbageModel
from wfstfeat.acoustics.scorers.gmm import ScoreBlock
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.decoding.endpointing import AT_SENTENCES, WHEN_LONG, Blanks, Endpointer, Grid
from wfstfeat.decoding.pieces import Cores, Piece, Run, SharedRecording, Tape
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

    def endpointer(self, origin: Origin, split: bool, first_frame: int = 0) -> Endpointer:
        """Its decoder goes back to `idle` when it is done, unless it has failed."""
        try:
            decoder = self.idle.pop()
        except IndexError:
            decoder = Decoder(self.graph, self.options)
        endpoints = AT_SENTENCES if split else WHEN_LONG
        return Endpointer(decoder, origin, endpoints, self.blanks, self.garbage, first_frame)


class _Finisher:
    """Names an utterance's pieces if they are results of their own, and warns of partial ones."""

    def __init__(self, split: bool) -> None:
        self._split, self._count = split, 0

    def __call__(self, lattices: Iterable[Lattice]) -> Iterator[Lattice]:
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


class Transcription:
    """The decoding of one utterance, which is cut at pauses if it is long.

    With `split` it is cut at every pause, and each piece with words is an utterance of its own.
    """

    def __init__(self, transcriber: Transcriber, origin: Origin, split: bool = False) -> None:
        self._transcriber, self._finished = transcriber, _Finisher(split)
        self.endpointer = transcriber.endpointer(origin, split)

    def push(self, blocks: Iterable[ScoreBlock]) -> Iterator[Lattice]:
        """Read blocks of log scores, and yield the lattices of the pieces that end in them."""
        for scores in blocks:
            yield from self._finished(self.endpointer.push(scores))

    def finish(self, blocks: Iterable[ScoreBlock] = ()) -> Iterator[Lattice]:
        """Read the last blocks, and yield all the remaining lattices."""
        yield from self.push(blocks)
        lattices = list(self._finished(self.endpointer.finish()))
        self._transcriber.idle.append(self.endpointer.decoder)
        yield from lattices


def _blocks_from(tape: Tape[Iterable[ScoreBlock]], frame: int) -> Iterator[ScoreBlock]:
    for first, part in tape.parts_from(frame):
        n_skipped = frame - first
        for block in part.compute():
            if n_skipped < len(block):
                yield block[max(n_skipped, 0) :]
            n_skipped -= len(block)


def _run_from(
    transcriber: Transcriber,
    origin: Origin,
    split: bool,
    tape: Tape[Iterable[ScoreBlock]],
    frame: int,
) -> Run:
    endpointer = transcriber.endpointer(origin, split, frame)
    try:
        for block in _blocks_from(tape, frame):
            for lattice in endpointer.push(block):
                yield Piece([lattice], endpointer.n_frames)
        yield Piece(list(endpointer.finish()), None)
    except GeneratorExit:
        transcriber.idle.append(endpointer.decoder)
        raise


def transcribe(
    transcriber: Transcriber,
    origin: Origin,
    split: bool,
    blocks: Iterable[ScoreBlock],
    cores: Cores | None,
) -> Generator[Lattice, None, None]:
    """Yield what `Transcription.finish` would. A long utterance also uses any spare `cores`."""
    if cores and isinstance(blocks, Deferred):
        tape, grid = Tape(blocks.parts), Grid.of(transcriber.schema.frame_shift)
        if tape.reaches(grid.step + grid.lead):
            run_from = partial(_run_from, transcriber, origin, split, tape)
            with closing(SharedRecording(tape, run_from, grid, cores).lattices()) as lattices:
                yield from _Finisher(split)(lattices)
            return
        blocks = _blocks_from(tape, 0)
    yield from Transcription(transcriber, origin, split).finish(blocks)

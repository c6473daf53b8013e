"""From speech or outside scores to lattices, with one graph."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.outside import OutsideScores
from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.arrays import Floats
from wfstfeat.decoding.boost import Phrases
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.decoding.endpointing import AT_SENTENCES, WHEN_LONG, Blanks, Endpointer
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import Jobs

log = logging.getLogger(__name__)

BLOCK_FRAMES = 96  # whole tiles of every Gaussian kernel, and few enough scores to stay in cache
_HMM_FRAME_SHIFT, _CTC_FRAME_SHIFT = 0.01, 0.02

Matrix = NDArray[Any]  # features if there is a model, and otherwise scores


def origin_of(utterance: Utterance) -> Origin:
    place = (utterance.recording, utterance.start_seconds, str(utterance.channel or 1))
    return Origin(utterance.id, *place, utterance.speaker)


class Transcriber:
    """Threads share it. Idle decoders are kept, as each has laid out part of the graph."""

    def __init__(
        self,
        model: Model | None,
        graph: Graph,
        weights: Mapping[str, float],
        options: SearchOptions,
        phrases: Phrases | None = None,
        frame_shift: float | None = None,
        blanks: Blanks = Blanks(),  # noqa: B008
    ) -> None:
        if model and (model.fingerprint, model.scorer.n_units) != (
            graph.fingerprint,
            graph.n_units,
        ):
            raise WfstfeatError(
                f"{graph.name}: is for a CTC network; give its scores, with no audio or --model"
                if graph.blank >= 0
                else f"{graph.name}: was built for another model than {model.name}; "
                "give a --model and a --graph that belong together; `wfstfeat graph` builds one"
            )
        if model and isinstance(model.scorer, PathScorer):
            log.warning(
                f"{model.name}: scores whole paths, so the search uses only the HMM within it; "
                "add the model itself with `rescore --stream`"
            )
        if model and frame_shift:
            raise WfstfeatError(f"{model.name}: has its own frame shift; leave out --frame-shift")
        if graph.blank < 0 and blanks != Blanks():
            raise WfstfeatError(
                f"{graph.name}: is not for CTC, so it has no blank to penalise or skip"
            )
        usual_shift = _HMM_FRAME_SHIFT if graph.blank < 0 else _CTC_FRAME_SHIFT
        frame_shift = model.frame_shift if model else frame_shift or usual_shift
        self.model, self.options, self.blanks = model, options, blanks._replace(unit=graph.blank)
        self.graph = WeightedGraph(graph, weights, frame_shift, phrases)
        self.schema = self.graph.schema
        self.idle: list[Decoder] = []

    def require_front_end(self) -> FrontEnd:
        if not (self.model and self.model.front_end):
            name = self.model.name if self.model else self.graph.graph.name
            raise WfstfeatError(f"{name}: cannot read audio; give matrices, or a model that can")
        return self.model.front_end

    def reader(
        self, utterances: Sequence[Utterance], wanted: Sequence[Utterance], jobs: Jobs
    ) -> Callable[[Utterance], Iterable[Matrix]]:
        """All the utterances count for their speakers' means, whichever are `wanted`."""
        if not self.model:
            from wfstfeat.formats.speech.matrices import read_stored

            def scores(utterance: Utterance) -> list[Matrix]:
                utterance.check()
                return [read_stored(utterance.path, utterance.archive_offset or 0)]

            return scores
        features = Extractor(self.model.front_end, utterances, self.model.scorer.dims)
        return features.ready_for(jobs, wanted).blocks


class Transcription:
    """Of one utterance. With `split`, each piece that has words is an utterance of its own."""

    def __init__(self, transcriber: Transcriber, origin: Origin, split: bool, source: str) -> None:
        self._transcriber, self._split, self._source, self._count = transcriber, split, source, 0
        try:
            decoder = transcriber.idle.pop()
        except IndexError:
            decoder = Decoder(transcriber.graph, transcriber.options)
        endpoints = AT_SENTENCES if split else WHEN_LONG
        self.endpointer = Endpointer(decoder, origin, endpoints, transcriber.blanks)

    def _scores(self, matrix: Matrix) -> Iterator[Floats]:
        model, graph = self._transcriber.model, self._transcriber.graph.graph
        outside = OutsideScores(graph.n_units, graph.blank)
        if not model and matrix.shape[1] != graph.n_units:
            outside(matrix, self._source)  # refuses it, with a hint from its whole shape
        for first in range(0, len(matrix), BLOCK_FRAMES):
            block = matrix[first : first + BLOCK_FRAMES]
            yield model.scorer.log_scores(block) if model else outside(block, self._source)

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

    def push(self, matrix: Matrix) -> Iterator[Lattice]:
        for scores in self._scores(matrix):
            yield from self._finished(self.endpointer.push(scores))

    def finish(self) -> list[Lattice]:
        lattices = list(self._finished(self.endpointer.finish()))
        self._transcriber.idle.append(self.endpointer.decoder)
        return lattices

    def of(self, matrices: Iterable[Matrix]) -> Iterator[Lattice]:
        for matrix in matrices:
            yield from self.push(matrix)
        yield from self.finish()

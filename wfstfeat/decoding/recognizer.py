"""Recognition of many utterances with one model and one graph."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence

from wfstfeat.arrays import Floats
from wfstfeat.decoding.decoder import Decoder, SearchOptions, WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.features.extraction import Extractor
from wfstfeat.formats.data_dir import Utterance
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.lattice import Lattice, Origin
from wfstfeat.model import Model
from wfstfeat.parallel import ordered_map

log = logging.getLogger(__name__)

BLOCK_FRAMES = 96  # whole tiles of every Gaussian kernel, and few enough scores to stay in cache


def origin_of(utterance: Utterance) -> Origin:
    return Origin(utterance.id, utterance.recording, utterance.start_seconds)


class Recognizer:
    def __init__(
        self,
        model: Model,
        graph: Graph,
        weights: Mapping[str, float] | None = None,
        options: SearchOptions | None = None,
    ) -> None:
        if (model.fingerprint, model.scorer.n_units) != (graph.fingerprint, graph.n_units):
            raise WfstfeatError(
                f"{graph.name}: was built for another model than {model.name}; "
                "give its own --model, or build a graph for this one with `wfstfeat graph`"
            )
        self._model, self._options = model, options
        self._graph = WeightedGraph(graph, weights, model.frame_shift)
        self._thread = threading.local()
        self.schema = self._graph.schema

    def decode(self, features: Floats, origin: Origin | None = None) -> Lattice:
        if not hasattr(self._thread, "decoder"):
            self._thread.decoder = Decoder(self._graph, self._options)
        decoder: Decoder = self._thread.decoder
        decoder.start(origin)
        for first in range(0, len(features), BLOCK_FRAMES):
            decoder.advance(self._model.scorer.log_scores(features[first : first + BLOCK_FRAMES]))
        return decoder.finish()

    def decode_all(self, utterances: Sequence[Utterance], jobs: int = 1) -> Iterator[Lattice]:
        """In the order given, whatever the number of threads."""
        features = Extractor(self._model.front_end, utterances, self._model.scorer.dims)
        for lattice in ordered_map(
            lambda u: self.decode(features(u), origin_of(u)), utterances, jobs
        ):
            if not lattice.complete:
                log.warning(
                    f"{lattice.origin.utterance}: no final state was reached, so the result is "
                    "partial; the speech may be cut off, or --beam too narrow"
                )
            yield lattice

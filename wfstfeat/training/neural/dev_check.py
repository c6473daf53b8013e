"""Judging a network during training by its word errors on development speech."""

import logging
from pathlib import Path

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats
from wfstfeat.decoding.decoder import Decoder, WeightedGraph
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import ordered_map
from wfstfeat.rescoring.line_search import DevSet
from wfstfeat.rescoring.tuning import tune
from wfstfeat.training.corpus import Corpus

log = logging.getLogger(__name__)


class DevCheck:
    """Decodes a dev set with models that have the aligner's states and the given inputs."""

    def __init__(
        self, data: Path, graph_path: Path, aligner: Model, inputs: FrontEnd, jobs: int
    ) -> None:
        self._graph, self._jobs = Graph.load(graph_path), jobs
        if self._graph.fingerprint != aligner.fingerprint:
            raise WfstfeatError(
                f"{graph_path}: was built for other states than {aligner.name}; build it with "
                f"`wfstfeat graph --model {aligner.name}`"
            )
        self._corpus = Corpus.read(data, None, inputs, jobs)

    def errors(self, model: Model) -> int:
        """Count the word errors with tuned weights, because MMI changes the scale of the scores."""
        corpus, weight = self._corpus, DEFAULT_WEIGHTS["am"] * model.scorer.weight_factor
        graph = WeightedGraph(self._graph, {"am": weight}, model.frame_shift)
        front_end, idle = model.require_front_end(), list[Decoder]()

        def decode(job: tuple[str, Floats]) -> Lattice:
            key, inputs = job
            try:
                decoder = idle.pop()
            except IndexError:
                decoder = Decoder(graph)
            decoder.start(Origin(key))
            features = front_end.apply_steps(inputs, len(corpus.front_end.steps))
            decoder.advance(model.scorer.log_scores(features))
            lattice = decoder.finish()
            idle.append(decoder)
            return lattice

        keys = [utterance.id for utterance in corpus.utterances]
        lattices = ordered_map(decode, zip(keys, corpus.features, strict=True), self._jobs)
        references = dict(zip(keys, corpus.transcripts, strict=True))
        dev = DevSet(lattices, references, WordCodes(Comparison(), graph.schema.words), self._jobs)
        errors = dev.errors(dev.vector(tune(dev, graph.schema.weights, restarts=1, seed=0)))
        log.info(f"{corpus.folder}: {errors} errors in {dev.n_words} words")
        return errors

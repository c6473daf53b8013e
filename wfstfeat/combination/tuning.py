"""ROVER's weights for the fewest errors, on the part of its input that has a reference."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wfstfeat._ext.edits import Edit
from wfstfeat.arrays import Indices, Ints
from wfstfeat.combination.rover import Rover
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.alignment import Step, align
from wfstfeat.evaluation.comparison import Comparison, WordCodes
from wfstfeat.evaluation.markup import Word
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.passages import Passage
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.rescoring.line_search import DevSet
from wfstfeat.rescoring.tuning import tune

log = logging.getLogger(__name__)

_PIECE_WORDS = 50  # the time of a line search is quadratic in the length of a piece
_RESTARTS = 4


def _passage_nodes(rover: Rover, reference: Reference) -> Iterator[tuple[Passage, Ints]]:
    """Each passage, with the nodes at which its part of the network may be cut."""
    slots, outputs, nodes = rover.slots, rover.slots.outputs, rover.network.free_nodes()
    if not outputs.is_timed:
        whole = [p._replace(track=Track(p.id, ""), end=math.inf) for p in reference.passages]
        reference = replace(reference, passages=whole)
    middles = (slots.mean(outputs.starts)[nodes[:-1]] + slots.mean(outputs.ends)[nodes[1:] - 1]) / 2
    shares, _ = reference.share_out(outputs.tracks, np.searchsorted(nodes, slots.offsets), middles)
    for index, stretches in shares.items():
        if len(stretches) and not reference.passages[index].is_ignored:
            yield reference.passages[index], nodes[stretches[0] : stretches[-1] + 2]


def _pieces(steps: list[Step], ends: Indices, nodes: Ints) -> Iterator[tuple[int, int, list[str]]]:
    """Two nodes and the true words between them. `ends` has the node after each word found."""
    first, last, cuts = int(nodes[0]), int(nodes[-1]), set(nodes.tolist())
    words: list[str] = []
    for edit, wanted, found, _ in steps:
        if wanted and (found or not wanted.is_optional):
            words.append(found.text if found and edit == Edit.CORRECT else wanted.text)
        end = int(ends[found.source]) if found else last
        if edit == Edit.CORRECT and len(words) >= _PIECE_WORDS and end in cuts and end < last:
            yield first, end, words
            first, words = end, []
    yield first, last, words


def tuned_weights(rover: Rover, reference: Reference, comparison: Comparison, seed: int) -> Weights:
    best, outputs = rover.best_words(), rover.slots.outputs
    rows = rover.slots.rows[best.homes, best.voters(rover.slots).argmax(axis=1)]
    lattices, references = [], {}
    for passage, nodes in _passage_nodes(rover, reference):
        part = slice(*np.searchsorted(best.sources, nodes[[0, -1]]))
        found = [Word(outputs.spellings[word]) for word in outputs.written[rows[part]]]
        steps = align(passage.tokens, found, comparison, reference.rules)
        for first, last, words in _pieces(steps, best.targets[part], nodes):
            lattices.append(rover.lattice(first, last, str(first)))
            references[str(first)] = words
    if not lattices:
        raise WfstfeatError(
            f"{reference.path}: has none of the systems' ids; give the reference for this speech"
        )
    # Both sides are in their compared forms already.
    dev = DevSet(lattices, references, WordCodes(Comparison(case_sensitive=True), outputs.forms))

    def errors(weights: Weights) -> int:
        return dev.errors(dev.vector(weights))

    # Systems that share their mistakes look reliable, and the cure lies beyond a local search.
    leads = [rover.weights | {name: 3.0 * len(outputs.names)} for name in outputs.names]
    tuned = tune(dev, min([rover.weights, *leads], key=errors), _RESTARTS, seed, signed=["words"])
    largest = max(tuned[name] for name in outputs.names) or 1
    tuned = {name: float(f"{weight / largest:.7g}") for name, weight in tuned.items()}
    before, after = errors(rover.weights), errors(tuned)
    log.info(f"{reference.path}: {before} errors in {dev.n_words} words, now {after}")
    return tuned

"""Confidences for the words of a grammar, which need not be what was said.

A lattice's posteriors compare the grammar's sentences with one another. The search must choose one
of them whatever it hears, and the least bad one often has no rival. So each word is also compared
with a garbage model of the same frames.
"""

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.formats.transcripts.hypotheses import Hypothesis
from wfstfeat.lattice.lattice import Lattice


def weighed_against_garbage(found: Hypothesis, lattice: Lattice, garbage: Floats) -> Hypothesis:
    """Multiply each word's confidence by the probability that its frames are not garbage."""
    schema, path = lattice.schema, lattice.best_arcs()
    if "am" not in schema.weights or not found.words:
        return found
    frames = lattice.node_frames[np.append(0, lattice.targets[path])]
    path_costs = np.cumsum(np.append(0, lattice.costs[path, schema.column("am")]))
    margins = np.cumsum(np.append(0, garbage))[frames] - path_costs
    # The words of MBR decoding need not lie on the best path, so margins are interpolated.
    times = lattice.origin.start_seconds + frames * schema.frame_shift
    starts, ends = np.interp([(word.start, word.end) for word in found.words], times, margins).T
    log_odds = lattice.garbage_slope * (ends - starts)
    posteriors = np.array([word.confidence for word in found.words])
    return found.with_confidences((posteriors * (0.5 + 0.5 * np.tanh(log_odds / 2))).tolist())

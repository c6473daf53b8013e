"""Maximum mutual information (MMI) training from lattices, by extended Baum-Welch.

The updates are Povey's, as in Kaldi's MMI training. Numerator and denominator statistics on the
same frame are cancelled, and I-smoothing is towards the previous model.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import ordered_map
from wfstfeat.rescoring.acoustic import LatticeSegments, check_length, match_phones, utterance_of
from wfstfeat.training.corpus import Corpus, align_corpus
from wfstfeat.training.gaussian.mixtures import accumulate
from wfstfeat.training.stages import Stage

log = logging.getLogger(__name__)

_DAMPING = 2.0  # Povey's E: D is at least this times a Gaussian's denominator count
_PRIOR_FRAMES = 100.0  # Povey's tau
_WEIGHT_PRIOR_FRAMES = 10.0
_MIN_REFERENCE_OCCUPANCY = 1e-6
_NEGLIGIBLE = 0.005  # of a unit's occupancy on a frame


@dataclass(frozen=True)
class _Example:
    features: Floats
    first_frame: int  # in the corpus
    numerator: LatticeSegments
    denominator: LatticeSegments
    other_costs: Doubles  # by arc: the weighted columns other than `am`


def _one_arc(alignment: Alignment, inventory: Inventory, like: Lattice) -> LatticeSegments:
    """Make the numerator lattice. Like the denominator, it has fixed phone boundaries."""
    phones = alignment.contexts[:, [Context.PHONE, Context.POSITION]]
    lattice = replace(
        like,
        node_frames=ints([0, like.n_frames]),
        sources=ints([0]),
        targets=ints([1]),
        words=ints([0]),
        costs=like.costs[:1],
        segment_offsets=ints([0, len(phones)]),
        segments=np.column_stack([phones, alignment.starts]),
    )
    return LatticeSegments(lattice, inventory, ints(np.arange(len(inventory.phones))))


def _examples(
    corpus: Corpus, model: Model, lexicon: Lexicon, archive: Lattices, jobs: int
) -> list[_Example]:
    phone_ids = match_phones(archive.schema, model)
    utterances = {utterance.id: utterance for utterance in corpus.utterances}
    places = {key: place for place, key in enumerate(utterances)}
    inventory, alignments = align_corpus(corpus, model, lexicon, jobs)
    examples = {}
    for lattice in archive:
        utterance = utterance_of(lattice, utterances, str(corpus.folder))
        place = places[utterance.id]
        features = corpus.features[place]
        check_length(lattice, utterance, features)
        if alignment := alignments[place]:
            denominator = LatticeSegments(lattice, inventory, phone_ids)
            others = denominator.lattice.weighted_costs(archive.schema.weights | {"am": 0})
            first = int(corpus.offsets[place])
            numerator = _one_arc(alignment, inventory, lattice)
            examples[utterance.id] = _Example(features, first, numerator, denominator, others)
    if not examples:
        raise WfstfeatError(f"{archive.path}: has no lattice of {corpus.folder}; decode that")
    if unused := [key for key in utterances if key not in examples]:
        log.warning(
            f"{corpus.folder}: left out, with no lattice or too few frames: {some_of(unused)}"
        )
    return list(examples.values())


def _occupancy_differences(
    example: _Example, gmm: Gmm, scale: float
) -> tuple[Ints, Ints, Floats, Doubles]:
    """Return numerator minus denominator occupancies, and the MMI objective.

    The differences are given as three arrays: frames, units and weights.
    """
    aligner = example.numerator.aligner(gmm, example.features)
    true_cost = scale * example.numerator.arc_costs(aligner)
    true_units = example.numerator.occupancies(aligner, np.ones(1)).argmax(axis=1)

    lattice = example.denominator.lattice
    aligner = example.denominator.aligner(gmm, example.features)
    costs = scale * example.denominator.arc_costs(aligner) + example.other_costs
    arcs = (lattice.n_nodes, lattice.sources, lattice.targets)
    slacks, total_cost = sweeps.arc_slacks(*arcs, costs, True)
    excess = example.denominator.occupancies(aligner, np.exp(-slacks))
    frames = np.arange(len(true_units))
    shortfalls = 1 - excess[frames, true_units]
    excess[frames, true_units] = 0
    # Drop the frames on which the lattice lacks the true unit, like Kaldi's --drop-frames. No model
    # can get them right, so their gradient would never vanish.
    is_dropped = shortfalls > 1 - _MIN_REFERENCE_OCCUPANCY
    excess[is_dropped] = 0
    shortfalls[is_dropped] = 0
    competitors = np.flatnonzero(excess > _NEGLIGIBLE)
    return (
        ints(np.append(frames, competitors // gmm.n_units) + example.first_frame),
        ints(np.append(true_units, competitors % gmm.n_units)),
        floats(np.append(np.maximum(shortfalls, 0), -excess.ravel()[competitors])),
        total_cost - true_cost,
    )


def _sums(gmm: Gmm, frames: Floats, rows: Ints, units: Ints, weights: Floats) -> Doubles:
    """Accumulate statistics from the entries whose weights are positive."""
    kept = np.flatnonzero(weights > 0)
    kept = kept[np.argsort(units[kept], kind="stable")]
    runs = np.split(kept, offsets_of(np.bincount(units[kept], minlength=gmm.n_units))[1:-1])
    return accumulate(gmm, (frames[rows[run]] for run in runs), [weights[run] for run in runs]).sums


def _updated_weights(gmm: Gmm, numerators: Doubles, denominators: Doubles) -> Floats:
    units, firsts, weights = owners(gmm.offsets), gmm.offsets[:-1], gmm.weights.astype(float)
    numerators = numerators + _WEIGHT_PRIOR_FRAMES * weights
    pressures = denominators / np.maximum(weights, 1e-10) + _WEIGHT_PRIOR_FRAMES
    slack = np.maximum.reduceat(pressures, firsts)[units] - pressures
    for _ in range(50):
        weights = numerators + slack * weights
        weights /= np.add.reduceat(weights, firsts)[units]
    return floats(weights)


def extended_baum_welch(gmm: Gmm, numerator: Doubles, denominator: Doubles) -> Gmm:
    """Update the GMM from each Gaussian's numerator and denominator sums of [x, x^2, 1]."""
    means, variances = gmm.means, gmm.variances
    difference = numerator - denominator
    counts = difference[:, -1:]
    firsts, seconds = np.split(difference[:, :-1], 2, axis=1)
    seconds = seconds - 2 * firsts * means + counts * np.square(means, dtype=float)
    firsts = firsts - counts * means  # Both moments are now taken about the old mean.
    # A variance is positive once D passes the larger root of this quadratic.
    b, c = seconds + counts * variances, seconds * counts - firsts**2
    roots = (np.sqrt(np.maximum(b**2 - 4 * variances * c, 0)) - b) / (2 * variances)
    least = np.maximum(2 * roots.max(axis=1, keepdims=True), _DAMPING * denominator[:, -1:])
    damping = least + _PRIOR_FRAMES
    shifts = firsts / (counts + damping)
    variances = (seconds + damping * variances) / (counts + damping) - shifts**2
    weights = _updated_weights(gmm, numerator[:, -1], denominator[:, -1])
    return Gmm(gmm.offsets, weights, floats(means + shifts), floats(variances))


def _iterate(
    gmm: Gmm, frames: Floats, examples: Sequence[_Example], scale: float, jobs: int
) -> tuple[Gmm, float]:
    """Return the updated GMM, and the old GMM's objective without the constant LM term."""
    parts = ordered_map(lambda example: _occupancy_differences(example, gmm, scale), examples, jobs)
    rows, units, weights, objectives = map(np.concatenate, zip(*parts, strict=True))
    numerator, denominator = (_sums(gmm, frames, rows, units, sign * weights) for sign in (1, -1))
    objective = objectives.sum() / sum(len(example.features) for example in examples)
    return extended_baum_welch(gmm, numerator, denominator), float(objective)


def require_gmm(model: Model) -> Gmm:
    model.require_inventory()
    if not isinstance(model.scorer, Gmm):
        raise WfstfeatError(
            f"{model.name}: has no Gaussians; use a model from `wfstfeat train gmm`"
        )
    return model.scorer


def train_mmi(
    corpus: Corpus,
    model: Model,
    lexicon: Lexicon,
    archive: Lattices,
    iterations: int,
    jobs: int,
) -> Model:
    """Train by MMI, with the lattices' acoustic weight. The tree and its graphs stay valid."""
    gmm, examples = require_gmm(model), _examples(corpus, model, lexicon, archive, jobs)
    frames = np.concatenate(corpus.features)
    stage = Stage("mmi", [Gmm])
    gmm = stage.state or gmm
    for iteration in stage.remaining(iterations):
        gmm, objective = _iterate(gmm, frames, examples, archive.schema.weights["am"], jobs)
        log.info(f"mmi {iteration + 1}/{iterations}: objective {objective:.4f} a frame")
        stage.save(gmm)
    return replace(model, scorer=gmm)

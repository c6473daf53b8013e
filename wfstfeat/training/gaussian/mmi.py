"""Maximum mutual information training from lattices, by extended Baum-Welch.

The updates are Povey's, as in Kaldi's MMI training, with the statistics that the
reference and the lattice share on a frame cancelled, and smoothing towards the last model.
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
_PRIOR_FRAMES = 100.0  # his tau
_WEIGHT_PRIOR_FRAMES = 10.0
_LOST = 1e-6
_NEGLIGIBLE = 0.005  # of a unit's occupancy on a frame


@dataclass(frozen=True)
class _Example:
    features: Floats
    first_frame: int  # in the corpus
    reference: LatticeSegments
    rivals: LatticeSegments
    other_costs: Doubles  # by arc: the weighted columns other than `am`


def _one_arc(alignment: Alignment, inventory: Inventory, like: Lattice) -> LatticeSegments:
    """The reference keeps its phone boundaries as the model changes, just as its rivals do."""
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
        check_length(lattice, utterance, features := corpus.features[place])
        if alignment := alignments[place]:
            rivals = LatticeSegments(lattice, inventory, phone_ids)
            others = rivals.lattice.weighted_costs(archive.schema.weights | {"am": 0})
            first, reference = int(corpus.offsets[place]), _one_arc(alignment, inventory, lattice)
            examples[utterance.id] = _Example(features, first, reference, rivals, others)
    if not examples:
        raise WfstfeatError(f"{archive.path}: has no lattice of {corpus.folder}; decode that")
    if unused := [key for key in utterances if key not in examples]:
        log.warning(
            f"{corpus.folder}: left out, for want of a lattice or frames: {some_of(unused)}"
        )
    return list(examples.values())


def _disagreement(example: _Example, gmm: Gmm, scale: float) -> tuple[Ints, Ints, Floats, Doubles]:
    """(frames, units, weights) of the reference's occupancies less the lattice's; the objective."""
    aligner = example.reference.aligner(gmm, example.features)
    true_cost = scale * example.reference.arc_costs(aligner)
    true_units = example.reference.occupancies(aligner, np.ones(1)).argmax(axis=1)

    lattice, aligner = example.rivals.lattice, example.rivals.aligner(gmm, example.features)
    costs = scale * example.rivals.arc_costs(aligner) + example.other_costs
    arcs = (lattice.n_nodes, lattice.sources, lattice.targets)
    slacks, total_cost = sweeps.arc_slacks(*arcs, costs, True)
    excess, frames = (
        example.rivals.occupancies(aligner, np.exp(-slacks)),
        np.arange(len(true_units)),
    )
    shortfalls = 1 - excess[frames, true_units]
    excess[frames, true_units] = 0
    # Where the lattice lacks the true unit no model can satisfy it, and the push would never end.
    is_lost = shortfalls > 1 - _LOST
    excess[is_lost], shortfalls[is_lost] = 0, 0
    rivals = np.flatnonzero(excess > _NEGLIGIBLE)
    return (
        ints(np.append(frames, rivals // gmm.n_units) + example.first_frame),
        ints(np.append(true_units, rivals % gmm.n_units)),
        floats(np.append(np.maximum(shortfalls, 0), -excess.ravel()[rivals])),
        total_cost - true_cost,
    )


def _sums(gmm: Gmm, frames: Floats, rows: Ints, units: Ints, weights: Floats) -> Doubles:
    """Of the entries whose weights are positive."""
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
    """From each Gaussian's weighted sums of [x, x^2, 1]."""
    difference, means, variances = numerator - denominator, gmm.means, gmm.variances
    counts, (firsts, seconds) = difference[:, -1:], np.split(difference[:, :-1], 2, axis=1)
    seconds = seconds - 2 * firsts * means + counts * np.square(means, dtype=float)
    firsts = firsts - counts * means  # both are now about the old mean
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
    """The next mixtures, and the objective of these, less the references' constant LM term."""
    parts = ordered_map(lambda example: _disagreement(example, gmm, scale), examples, jobs)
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
    """The lattices' own weights scale the acoustics. The tree stays, and so do its graphs."""
    gmm, examples = require_gmm(model), _examples(corpus, model, lexicon, archive, jobs)
    frames = np.concatenate(corpus.features)
    stage = Stage("mmi", [Gmm])
    gmm = stage.state or gmm
    for iteration in stage.remaining(iterations):
        gmm, objective = _iterate(gmm, frames, examples, archive.schema.weights["am"], jobs)
        log.info(f"mmi {iteration + 1}/{iterations}: objective {objective:.4f} a frame")
        stage.save(gmm)
    return replace(model, scorer=gmm)

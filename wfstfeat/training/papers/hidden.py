"""Training hidden-feature models by EM (Livescu, Glass and Bilmes, section 3).

The state alignment comes from another model, and stays fixed. Each update counts the old parameters
as a few more frames. That smooths the rare parameters, and still never lowers the likelihood.
"""

import logging
from dataclasses import dataclass, replace
from math import sqrt
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from wfstfeat._ext.chains import sum_over_values
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.acoustics.scorers.hidden import HiddenChains, HiddenFeatures, Meanings
from wfstfeat.arrays import Doubles, Floats, Ints, floats, offsets_of, owners
from wfstfeat.formats.language.feature_table import FeatureTable
from wfstfeat.training import alignments as aligned
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.gaussian.mixtures import accumulate, variance_floor
from wfstfeat.training.papers.hidden_structure import AlignedStates
from wfstfeat.training.stages import Stage

log = logging.getLogger(__name__)

Structure = Literal["a", "b", "c", "d"]
Hidden = TypeVar("Hidden", HiddenFeatures, HiddenChains)

_OLD_FRAMES = 10.0
_MIN_POSTERIOR = 1e-4
_TABLE_ITERATIONS, _GAUSSIAN_ITERATIONS = 4, 3


@dataclass(frozen=True)
class HiddenOptions:
    structure: Structure = "d"
    clusters: int | None = None
    free_features: int = 3
    gaussians: int | None = None
    seed: int = 0
    jobs: int = 1


class Speech(NamedTuple):
    frames: Floats
    states: Ints
    offsets: Ints  # of the utterances


class Posteriors(NamedTuple):
    log_likelihood: float
    occupancies: Floats  # clusters x frames x choices
    # for chains: the expected counts, in the shape of `transitions`
    transition_counts: Doubles | None = None


def _static_posteriors(model: HiddenFeatures, speech: Speech) -> Posteriors:
    occupancies = np.zeros(
        (len(model.supports), len(speech.states), model.tables.shape[2]), np.float32
    )
    total = 0.0
    for state in np.unique(speech.states):
        places = np.flatnonzero(speech.states == state)
        frames = speech.frames[places]
        for cluster, table in enumerate(model.tables[:, state]):
            terms = model.gmm.log_scores(frames, model.supports[cluster, state])
            terms += np.where(table > 0, model.log_tables[cluster, state], -np.inf)
            sums = np.logaddexp.reduce(terms.astype(float), axis=1, keepdims=True)
            occupancies[cluster, places] = np.exp(terms - sums)
            total += sums.sum()
    return Posteriors(total / len(occupancies), occupancies)


def _chain_posteriors(model: HiddenChains, speech: Speech) -> Posteriors:
    transition_counts, total = np.zeros(model.transitions.shape), 0.0
    occupancies = np.zeros(
        (len(transition_counts), len(speech.states), model.transitions.shape[-1]), np.float32
    )
    for part in map(slice, speech.offsets[:-1], speech.offsets[1:]):
        densities, path = model.frames.gmm.log_scores(speech.frames[part]), speech.states[part]
        for cluster, tables in enumerate(model.transitions):
            along = model.along(densities, cluster, path)
            score, occupancies[cluster, part] = sum_over_values(
                tables, path, along, 200, transition_counts[cluster]
            )
            total += score
    return Posteriors(total / len(transition_counts), occupancies, transition_counts)


def posteriors(model: HiddenFeatures | HiddenChains, speech: Speech) -> Posteriors:
    if isinstance(model, HiddenChains):
        return _chain_posteriors(model, speech)
    return _static_posteriors(model, speech)


def _updated(old: Floats, counts: Doubles) -> Floats:
    sums = counts + _OLD_FRAMES * old
    return floats(sums / sums.sum(axis=-1, keepdims=True))


def _counts(model: HiddenFeatures, speech: Speech, found: Posteriors) -> Doubles:
    counts = np.zeros(model.tables.shape)
    np.add.at(counts.swapaxes(0, 1), speech.states, found.occupancies.swapaxes(0, 1))
    return counts


def _independent(model: HiddenFeatures, joint: Floats) -> Floats:
    """Return the tables in which the features are independent and have `joint`'s marginals."""
    tables = np.where(model.tables > 0, 1.0, 0)
    for values in np.moveaxis(model.meanings.mixtures[model.supports], -1, 0):
        tables *= np.einsum("kscd,ksd->ksc", values[..., None] == values[:, :, None], joint)
    return floats(tables / tables.sum(axis=-1, keepdims=True))


def with_new_tables(model: Hidden, speech: Speech, found: Posteriors) -> Hidden:
    if isinstance(model, HiddenFeatures):
        joint = _updated(model.tables, _counts(model, speech, found))
        return replace(model, tables=_independent(model, joint))
    assert found.transition_counts is not None
    averages = _updated(model.frames.tables, _counts(model.frames, speech, found))
    transitions = _updated(model.transitions, found.transition_counts)
    return HiddenChains(replace(model.frames, tables=averages), transitions)


def _new_gaussians(model: HiddenFeatures, speech: Speech, found: Posteriors, jobs: int) -> Gmm:
    gmm = model.gmm
    clusters, frames, choices = np.nonzero(found.occupancies > _MIN_POSTERIOR)
    mixtures = model.supports[clusters, speech.states[frames], choices]
    cuts = offsets_of(np.bincount(mixtures, minlength=gmm.n_units))[1:-1]
    runs = np.split(np.argsort(mixtures, kind="stable"), cuts)
    occupancies = found.occupancies[clusters, frames, choices]
    statistics = accumulate(
        gmm, (speech.frames[frames[run]] for run in runs), [occupancies[run] for run in runs], jobs
    )
    old = np.hstack([gmm.means, gmm.variances + gmm.means**2, np.ones((len(gmm.weights), 1))])
    units, sizes = owners(gmm.offsets), np.diff(gmm.offsets)
    sums = statistics.sums + (_OLD_FRAMES * gmm.weights * sizes[units])[:, None] * old
    counts = sums[:, -1]
    means, squares = np.split(sums[:, :-1] / counts[:, None], 2, axis=1)
    floor = np.minimum(variance_floor(statistics), gmm.variances)
    weights = counts / np.add.reduceat(counts, gmm.offsets[:-1])[units]
    return Gmm(
        gmm.offsets, floats(weights), floats(means), floats(np.maximum(squares - means**2, floor))
    )


def with_new_gaussians(model: Hidden, speech: Speech, found: Posteriors, jobs: int = 1) -> Hidden:
    if isinstance(model, HiddenFeatures):
        return replace(model, gmm=_new_gaussians(model, speech, found, jobs))
    return replace(model, frames=with_new_gaussians(model.frames, speech, found, jobs))


def two_steps(model: Hidden, speech: Speech, jobs: int) -> Hidden:
    """Train the tables with fixed Gaussians, and then the Gaussians with fixed tables.

    Training them separately keeps the meanings of the values.
    """
    for step, iterations in (("tables", _TABLE_ITERATIONS), ("Gaussians", _GAUSSIAN_ITERATIONS)):
        stage = Stage(step, [HiddenChains, HiddenFeatures, Gmm, Meanings])
        model = stage.state or model
        for iteration in stage.remaining(iterations):
            found = posteriors(model, speech)
            mean = found.log_likelihood / len(speech.states)
            log.info(f"{step} {iteration + 1}/{iterations}: log-likelihood {mean:.4f} a frame")
            if step == "tables":
                model = with_new_tables(model, speech, found)
            else:
                model = with_new_gaussians(model, speech, found, jobs)
            stage.save(model)
    return model


def train_hidden(
    corpus: Corpus, start: Aligned, table: FeatureTable, options: HiddenOptions
) -> Model:
    inventory = start.inventory.untied()
    alignments = aligned.converted(start.alignments, start.inventory, inventory)
    paths = [found.units for found in alignments if found]
    by_state = aligned.frames_by_unit(corpus, alignments, inventory)
    states = AlignedStates(FeatureLabels(table, inventory, []), paths, by_state)
    offsets = offsets_of([len(path) for path in paths])
    speech = Speech(corpus.aligned_frames(alignments), np.concatenate(paths), offsets)

    usual = 1 if options.structure == "c" else round(0.75 * len(table.values))  # the paper's 6 of 8
    gaussians = options.gaussians or round(3 * sqrt(len(speech.states)))
    random = np.random.default_rng(options.seed)
    static = states.deterministic(states.clusters(options.clusters or usual), gaussians, random)
    log.info(f"clusters: {static.summary()['clusters']}")
    scorer: HiddenFeatures | HiddenChains = static
    if options.structure == "c":
        scorer = two_steps(
            states.with_free_features(static, options.free_features), speech, options.jobs
        )
    elif options.structure != "d":
        scorer = two_steps(
            states.with_inertia(static, options.structure == "a"), speech, options.jobs
        )
    inventory = aligned.with_transitions(inventory, alignments)
    return Model(corpus.front_end, scorer, inventory, inventory.fingerprint)

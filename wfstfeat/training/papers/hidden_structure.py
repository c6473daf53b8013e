"""Hidden-feature models before EM: their clusters, their supports and their first Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from wfstfeat.acoustics.scorers.detectors import UNLABELLED
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.acoustics.scorers.hidden import HiddenChains, HiddenFeatures, Meanings
from wfstfeat.arrays import Doubles, Floats, Ints, floats, gather_runs, ints, offsets_of, owners
from wfstfeat.hmm.phones import GARBAGE
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.gaussian.mixtures import fit_mixtures

_FIRST_DEPARTURE = 0.2  # the initial probability that a free feature is not canonical
_FIRST_STRAY = 0.02  # in model (a): of any value that is neither the last nor the canonical one
# A neighbour's value is a candidate if it borders on this fraction of a phone's occurrences.
_MIN_NEIGHBOUR_FRACTION = 0.05
_TRIAL_FRAMES = 2000
_EFFECT_RIDGE = 0.05


def mutual_information(first: Ints, second: Ints, weights: Doubles) -> float:
    # scikit-learn's mutual_info_score takes no weights, and a call of it costs many times this.
    joint = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(joint, (first, second), weights / weights.sum())
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))[joint > 0]
    return float(joint[joint > 0] @ np.log(joint[joint > 0] / independent))


def cluster_features(rows: Ints, weights: Doubles, count: int) -> list[list[int]]:
    """Cluster features bottom-up by their mean mutual information, until `count` are left."""
    from sklearn.cluster import AgglomerativeClustering

    if count >= rows.shape[1]:
        return [[feature] for feature in range(rows.shape[1])]
    shared = np.array([[mutual_information(a, b, weights) for b in rows.T] for a in rows.T])
    merging = AgglomerativeClustering(count, metric="precomputed", linkage="average")
    labels = merging.fit_predict(shared.max() - shared)
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


def _copies(gmm: Gmm, sources: Ints, shifts: Floats) -> Gmm:
    rows, places = gather_runs(gmm.offsets, sources)
    offsets = offsets_of(np.diff(gmm.offsets)[sources])
    return Gmm(offsets, gmm.weights[rows], gmm.means[rows] + shifts[places], gmm.variances[rows])


@dataclass(frozen=True)
class AlignedStates:
    """The speech, by monophone state. Silence and garbage have mixtures but no features."""

    labels: FeatureLabels
    paths: Sequence[Ints]  # by utterance
    # by state; a state with very few frames gets a sample of all the speech
    frames: Sequence[Floats]

    @property
    def n_special(self) -> int:
        return int(self.labels.inventory.root_offsets[GARBAGE + 1])

    @property
    def canonical(self) -> Ints:
        columns = self.labels.columns.copy()
        columns[: self.n_special] = UNLABELLED
        return columns

    @property
    def counts(self) -> Doubles:
        return np.bincount(np.concatenate(self.paths), minlength=len(self.frames)).astype(float)

    def clusters(self, count: int) -> list[list[int]]:
        spoken = slice(self.n_special, None)
        return cluster_features(self.canonical[spoken], self.counts[spoken] + 1e-9, count)

    def deterministic(
        self, clusters: Sequence[list[int]], gaussians: int, random: np.random.Generator
    ) -> HiddenFeatures:
        """Model (d)."""
        canonical, n_special = self.canonical, self.n_special
        rows, supports = [canonical[:n_special]], []
        for cluster in clusters:
            own = np.where(np.isin(np.arange(canonical.shape[1]), cluster), canonical, UNLABELLED)
            values, places = np.unique(own[n_special:], axis=0, return_inverse=True)
            supports.append([*range(n_special), *(sum(map(len, rows)) + places.ravel())])
            rows.append(values)
        mixtures, is_seen = ints(np.vstack(rows)), self.counts > 0
        pooled = []
        for mixture in range(len(mixtures)):
            members = (np.array(supports) == mixture).any(axis=0)
            chosen = np.flatnonzero(members & is_seen if (members & is_seen).any() else members)
            pooled.append(np.concatenate([self.frames[state] for state in chosen.tolist()]))
        inventory, features = self.labels.inventory, list(self.labels.values)
        sizes = zip(inventory.phones, inventory.state_counts.tolist(), strict=True)
        meanings = Meanings(
            [f"{phone} {state + 1}/{size}" for phone, size in sizes for state in range(size)],
            [f"{name}={value}" for name, values in self.labels.values.items() for value in values],
            [[features[feature] for feature in cluster] for cluster in clusters],
            canonical,
            mixtures,
        )
        gmm = fit_mixtures(pooled, max(gaussians, len(pooled)), random)
        choices = ints(supports)[..., None]
        return HiddenFeatures(gmm, choices, floats(np.ones(choices.shape)), meanings)

    def _effects(self, n_columns: int) -> Floats:
        """Estimate columns x dims: what each value adds to a state's mean, by ridge regression."""
        from sklearn.linear_model import Ridge

        spoken = slice(self.n_special, None)
        codes = (self.canonical[spoken, :, None] == np.arange(n_columns)).any(axis=1)
        means = np.array([frames.mean(axis=0) for frames in self.frames[spoken]], float)
        weights = np.sqrt(self.counts[spoken] / self.counts.sum())
        ridge = Ridge(_EFFECT_RIDGE, fit_intercept=False)
        ridge.fit(codes.astype(float), means - means.mean(axis=0), sample_weight=weights)
        return floats(ridge.coef_.reshape(-1, n_columns).T)

    def _candidates(self) -> list[list[tuple[int, int]]]:
        """List for each state the (feature, column) pairs that occur in or next to its phone."""
        canonical, offsets = self.canonical, self.labels.inventory.root_offsets
        steps = np.zeros((len(canonical),) * 2)
        for path in self.paths:
            moves = np.flatnonzero(np.diff(path))
            np.add.at(steps, (path[moves], path[moves + 1]), 1)
        found = []
        for state, phone in enumerate(owners(offsets).tolist()):
            first, last = offsets[phone], offsets[phone + 1] - 1
            near = np.zeros(len(canonical))
            if 2 * state <= first + last:  # The first half of a phone borders on its predecessors.
                near += steps[:, first]
            if 2 * state >= first + last:
                near += steps[last]
            near /= max(near.sum(), 1)
            near[first : last + 1] = 1
            found.append(
                [
                    (feature, column)
                    for feature, columns in enumerate(canonical.T)
                    for column in set(columns.tolist()) - {UNLABELLED, int(columns[state])}
                    if state >= self.n_special
                    and near[columns == column].sum() >= _MIN_NEIGHBOUR_FRACTION
                ]
            )
        return found

    def _alternatives(
        self, model: HiddenFeatures, effects: Floats, count: int
    ) -> list[dict[int, int]]:
        """For each state, give a second value to the `count` features where that helps most."""
        chosen = []
        for state, candidates in enumerate(self._candidates()):
            own, frames = model.meanings.canonical[state], self.frames[state]
            shifts = [
                np.zeros_like(effects[0]),
                *(effects[new] - effects[own[f]] for f, new in candidates),
            ]
            trial = _copies(model.gmm, model.supports[0, state].repeat(len(shifts)), floats(shifts))
            scores = trial.log_scores(frames[:: len(frames) // _TRIAL_FRAMES + 1])
            gains = np.logaddexp(0, scores[:, 1:] - scores[:, :1] + np.log(_FIRST_DEPARTURE)).sum(0)
            best: dict[int, int] = {}
            for feature, column in (candidates[place] for place in np.argsort(-gains)):
                if len(best) < count:
                    best.setdefault(feature, column)
            chosen.append(best)
        return chosen

    def with_free_features(self, model: HiddenFeatures, count: int) -> HiddenFeatures:
        """Model (c), from an unfactored (d).

        A combination that no phone has starts with the Gaussians of the first state that allows it,
        moved by the effects of the values that differ.
        """
        names, effects = model.meanings, self._effects(len(model.meanings.columns))
        rows = [tuple(row) for row in names.mixtures.tolist()]
        numbers = {row: number for number, row in enumerate(rows)}
        sources, shifts = list(range(len(rows))), [np.zeros_like(effects[0])] * len(rows)
        alternatives = self._alternatives(model, effects, count)
        supports = model.supports.repeat(1 << max(map(len, alternatives)), axis=2)
        tables = np.zeros(supports.shape, np.float32)
        tables[..., 0] = 1
        for state, free in enumerate(alternatives):
            own = names.canonical[state]
            for choice, departs in enumerate(product((0, 1), repeat=len(free)) if free else ()):
                values = own.copy()
                values[list(free)] = np.where(departs, list(free.values()), own[list(free)])
                if (row := tuple(values.tolist())) not in numbers:
                    numbers[row] = len(rows)
                    rows.append(row)
                    sources.append(model.supports[0, state, 0])
                    shifts.append(effects[values].sum(axis=0) - effects[own].sum(axis=0))
                supports[0, state, choice] = numbers[row]
                tables[0, state, choice] = np.where(
                    departs, _FIRST_DEPARTURE, 1 - _FIRST_DEPARTURE
                ).prod()
        gmm = _copies(model.gmm, ints(sources), floats(shifts))
        return HiddenFeatures(gmm, supports, tables, replace(names, mixtures=ints(rows)))

    def with_inertia(self, model: HiddenFeatures, is_dense: bool) -> HiddenChains:
        """Model (a) or (b), from (d). In (b) a value can only stay, or go to the canonical one."""
        n_special, targets = self.n_special, model.supports[..., 0]
        firsts = targets[:, n_special:].min(axis=1)
        sizes = np.ptp(targets[:, n_special:], axis=1) + 1
        choices = np.arange(sizes.max())
        is_value = choices < sizes[:, None]
        supports = (firsts[:, None] + choices * is_value)[:, None].repeat(targets.shape[1], axis=1)
        supports[:, :n_special] = targets[:, :n_special, None]
        is_target = (supports == targets[..., None]) & is_value[:, None]  # in silence, every value
        weights = is_target[:, :, None] + _FIRST_DEPARTURE * np.eye(len(choices))
        weights[:, :n_special] = 1
        if is_dense:
            weights += _FIRST_STRAY / sizes[:, None, None, None]
        weights = np.where(is_value[:, None, None], weights, 0)
        tables = floats(is_target / is_target.sum(axis=2, keepdims=True))
        frames = replace(model, supports=ints(supports), tables=tables)
        return HiddenChains(frames, floats(weights / weights.sum(axis=3, keepdims=True)))

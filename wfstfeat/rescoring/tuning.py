"""Minimum error rate training (MERT) of the weights of all the columns at once.

Only the direction of the weight vector matters, so the search runs on a sphere. The space is
whitened, so that each axis changes the ranking of competing paths equally, and a step is the
tangent of an angle.

On a small set the error surface is jagged, and its lowest point is often an accident. Each restart
therefore minimises smoothed errors. The good restarts are averaged, and only then does the search
move to the nearest minimum of the exact errors.
"""

import logging
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from wfstfeat.arrays import Bools, Doubles
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.rescoring.line_search import DevSet, ErrorCurve

log = logging.getLogger(__name__)

# The columns that count something, so that a weight may be a bonus as well as a penalty.
_SIGNED_COLUMNS = ("words", "unknown")
ANCHORS = ("lm", "graph")

_SWEEP_REACHES = (1.0, 0.4)  # of a restart's passes over the directions
_SMOOTHING = 0.08
_RESTART_SPREAD = 0.4
_POLISH_REACH = 0.15
_POLISH_ARCS = 2_000_000  # small lattices get more tries, and over a wider range
_NARROWEST = 2e-5  # a narrower dip would not survive the rounding of the weights
_DIGITS = 7


def _repeats(covariance: Doubles, varies: Bools, signed: Bools) -> dict[int, int]:
    """Map each unsigned column that is only a multiple of a signed column to that column.

    In a loop of equally likely words, `lm` and `pron` only count the words again. Their weights
    could then drift against that of `words`, and would no longer set the scale of the others.
    """
    scales = varies / np.sqrt(np.diag(covariance) + 1e-30)
    correlations = covariance * np.outer(scales, scales)
    if np.linalg.matrix_rank(correlations, 1e-4) < 2:  # too few paths to tell columns apart
        return {}
    repeats, originals = np.nonzero((abs(correlations) > 1 - 1e-8) & np.outer(~signed, signed))
    return dict(zip(repeats.tolist(), originals.tolist(), strict=True))


class _Search:
    def __init__(self, dev: DevSet, start: Doubles, signed: Bools, seed: int) -> None:
        self.dev, self.signed, self.random = dev, signed, np.random.default_rng(seed)
        covariance = dev.cost_covariance(start, self.random)
        # Rounding alone makes a column vary this little. It cannot matter, and keeps its weight.
        self.varies = np.diag(covariance) > 1e-5 * dev.n_lattices
        # A repeated column is left out of the search, and the column that it repeats stands in.
        self.start = start.copy()
        for repeat, original in _repeats(covariance, self.varies, signed).items():
            factor = covariance[repeat, original] / covariance[original, original]
            self.start[original] += factor * start[repeat]
            self.start[repeat], self.varies[repeat] = 0, False
        self.metric = covariance * np.outer(self.varies, self.varies)
        self.scales = self.varies / np.sqrt(np.diag(covariance) + 1e-30)
        units = np.outer(self.scales, self.scales)
        if np.linalg.matrix_rank(self.metric * units, 1e-4) < 2:  # one axis spans no sphere
            self.metric = (self.metric + np.diag(self.metric.diagonal())) / 2
        spreads, axes = np.linalg.eigh(self.metric * units)
        self.axes = (axes / np.sqrt(np.maximum(spreads, 1e-4)))[:, spreads > 1e-4].T * self.scales

    def length(self, vector: Doubles) -> float:
        return float(np.sqrt(np.maximum(vector @ self.metric @ vector, 1e-30)))

    def on_sphere(self, weights: Doubles) -> Doubles:
        weights = np.where(self.signed, weights, np.maximum(weights, 0))
        return weights / self.length(weights)

    def random_direction(self) -> Doubles:
        return np.asarray(self.random.standard_normal(len(self.axes)) @ self.axes)

    def directions(self) -> list[Doubles]:
        """A basis of independent directions, rotated at random."""
        rotation = np.linalg.qr(self.random.standard_normal((len(self.axes),) * 2)).Q
        return list(rotation @ self.axes)

    def line(
        self, weights: Doubles, direction: Doubles, reach: float
    ) -> tuple[Doubles, ErrorCurve] | None:
        """The tangent nearest to `direction`, and the errors along it, within the bounds."""
        at_zero = ~self.signed & (weights * self.length(weights) <= 1e-3 * self.scales)
        if at_zero.any():  # move off the bounds in one sense, so that the line has some length
            sense = np.sign(direction[at_zero].sum())
            direction = np.where(at_zero & (direction * sense < 0), 0, direction)
        tangent = direction - weights * (direction @ self.metric @ weights)
        if self.length(tangent) < 1e-3 * self.length(direction):
            return None
        tangent /= self.length(tangent)
        bounded = ~self.signed & (tangent != 0)
        limits, rising = -weights[bounded] / tangent[bounded], tangent[bounded] > 0
        low, high = limits[rising].max(initial=-reach), limits[~rising].min(initial=reach)
        if high - low < _NARROWEST:
            return None
        return tangent, self.dev.along(weights, tangent, low, high)

    def descend_smoothly(self, weights: Doubles) -> Doubles:
        for reach in _SWEEP_REACHES:
            for direction in self.directions():
                if found := self.line(weights, direction, reach):
                    tangent, curve = found
                    steps = np.linspace(curve.corners[0], curve.corners[-1], 200)
                    blurred = curve.smoothed(steps, _SMOOTHING) + curve.smoothed(
                        steps, _SMOOTHING / 2
                    )
                    step = steps[np.argmin(blurred + 1e-3 * abs(steps))]  # on a plateau, stay
                    weights = self.on_sphere(weights + step * tangent)
        return weights

    def descend_exactly(self, weights: Doubles) -> Doubles:
        errors, failures = self.dev.errors(weights), 0
        patience = np.clip(_POLISH_ARCS // self.dev.n_arcs, 3 * len(self.axes), 120)
        while errors and failures < patience:
            failures += 1
            reach = _POLISH_REACH * (1 + failures // (3 * len(self.axes) + 1))
            if found := self.line(weights, self.random_direction(), reach):
                tangent, curve = found
                middles, widths = (
                    (curve.corners[:-1] + curve.corners[1:]) / 2,
                    np.diff(curve.corners),
                )
                counts = np.where(widths > _NARROWEST, curve.errors, np.inf)
                best = np.lexsort((curve.smoothed(middles, _SMOOTHING), counts))[0]
                if counts[best] <= errors:
                    failures = 0 if counts[best] < errors else failures
                    errors = int(counts[best])
                    weights = self.on_sphere(weights + middles[best] * tangent)
        return weights


def _rescaled(
    weights: Doubles, start: Doubles, names: list[str], anchors: Sequence[str], search: _Search
) -> Doubles:
    """Scale weights from the sphere to match the starting ones, so beams keep their meaning."""
    has_scale = search.start[search.varies].any()
    scaled = weights * (search.length(search.start) if has_scale else 1 / abs(weights).max())
    anchor = next((names.index(name) for name in anchors if name in names), None)
    if anchor is not None and 0 < start[anchor] < 20 * scaled[anchor] and search.varies[anchor]:
        scaled *= start[anchor] / scaled[anchor]
    scaled = np.where(search.varies, scaled + (start - search.start), start)
    return np.array([float(f"{weight:.{_DIGITS}g}") for weight in scaled])


def tune(
    dev: DevSet,
    start: Mapping[str, float],
    restarts: int,
    seed: int,
    signed: Collection[str] = _SIGNED_COLUMNS,
    anchors: Sequence[str] = ANCHORS,
) -> Weights:
    """Find weights that make no more errors on `dev` than `start` does.

    A weight can be negative only if its column is in `signed`, or if it starts below 0. The
    first column of `anchors` that the lattices have keeps its weight, which sets the scale.
    """
    names, first = dev.columns, dev.vector(start)
    search = _Search(dev, first, (first < 0) | [name in signed for name in names], seed)
    if len(search.axes) < 2:
        return dict(start)
    origin = search.on_sphere(search.start if search.start[search.varies].any() else search.scales)
    found: list[Doubles] = []
    counts: list[int] = []
    for restart in range(restarts):
        shift = search.random_direction() * _RESTART_SPREAD / np.sqrt(len(search.axes))
        centre = found[int(np.argmin(counts))] if found else origin
        found.append(search.descend_smoothly(search.on_sphere(centre + bool(restart) * shift)))
        counts.append(dev.errors(found[-1]))
        log.info(f"restart {restart + 1}/{restarts}: {counts[-1]} errors")
    # Counts closer than this cannot be told apart.
    good = np.array(counts) <= min(counts) + np.sqrt(min(counts)) / 2
    candidates = [search.descend_exactly(search.on_sphere(np.array(found)[good].mean(axis=0)))]
    if min(counts) < dev.errors(candidates[0]):
        candidates.append(search.descend_exactly(found[int(np.argmin(counts))]))
    finished = [_rescaled(weights, first, names, anchors, search) for weights in candidates]
    return dict(zip(names, min([first, *finished], key=dev.errors).tolist(), strict=True))

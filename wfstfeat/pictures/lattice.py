"""Drawing a lattice. The best path is a straight line, and the other paths branch from it."""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import Doubles
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.lattice.operations import pruned
from wfstfeat.pictures.figures import Figure, legible, rendered, styled

_LETTER, _BEND, _LANE, _SECOND = 0.085, 0.2, 0.45, 1.0  # in inches
_BEST, _ALTERNATIVE = "#1f5fa8", "#777777"
_OVER_LINES: dict[str, Any] = {"ha": "center", "bbox": {"color": "white", "pad": 0.3}}


def _slacks(lattice: Lattice, *, summed: bool) -> Doubles:
    arcs = (lattice.n_nodes, lattice.sources, lattice.targets)
    return sweeps.arc_slacks(*arcs, lattice.weighted_costs(), summed)[0]


def _pruned_to_size(lattice: Lattice, max_arcs: int) -> Lattice:
    """Prune with the widest beam that keeps at most `max_arcs` arcs, or the whole best path."""
    slacks = np.sort(_slacks(lattice, summed=False))
    return pruned(lattice, max(slacks[max_arcs] - 1e-3, 0)) if len(slacks) > max_arcs else lattice


def node_places(lattice: Lattice, labels: list[str]) -> Doubles:
    """Return the nodes' x positions, in order of time and with room for every label."""
    places, now, frame = np.zeros(lattice.n_nodes), 0.0, 0
    for node in np.argsort(lattice.node_frames, kind="stable").tolist():
        now += _SECOND * (lattice.node_frames[node] - frame) * lattice.schema.frame_shift
        for arc in np.flatnonzero(lattice.targets == node).tolist():
            width = 2 * _BEND + _LETTER * max(len(labels[arc]), 4)
            now = max(now, places[lattice.sources[arc]] + width)
        places[node], frame = now, lattice.node_frames[node]
    return places


def lanes(lattice: Lattice, places: Doubles) -> tuple[dict[int, int], dict[int, int]]:
    """Return the lane (y position) of each arc and of each node.

    Each detour from the paths already placed takes the nearest free lane, the most likely first.
    """
    sources, targets = lattice.sources.tolist(), lattice.targets.tolist()
    of_arc = dict.fromkeys(lattice.best_arcs().tolist(), 0)
    of_node = {0: 0} | {targets[arc]: 0 for arc in of_arc}
    by_merit = np.argsort(_slacks(lattice, summed=False), kind="stable").tolist()
    entering = {targets[arc]: arc for arc in reversed(by_merit)}
    leaving = {sources[arc]: arc for arc in reversed(by_merit)}
    taken: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for arc in by_merit:
        if arc in of_arc:
            continue
        detour = [arc]
        while sources[detour[0]] not in of_node:
            detour.insert(0, entering[sources[detour[0]]])
        while targets[detour[-1]] not in of_node:
            detour.append(leaving[targets[detour[-1]]])
        begin, end = places[sources[detour[0]]], places[targets[detour[-1]]]
        nearest = (side * distance for distance in count(1) for side in (1, -1))
        lane = next(n for n in nearest if all(b <= begin or end <= a for a, b in taken[n]))
        taken[lane].append((begin, end))
        of_arc |= dict.fromkeys(detour, lane)
        of_node |= {targets[step]: lane for step in detour[:-1]}
    return of_arc, of_node


def draw_lattice(whole: Lattice, max_arcs: int, suffix: str) -> bytes:
    """Draw each word above its arc, and below it the posterior among the arcs that are drawn."""
    lattice, schema = _pruned_to_size(whole, max_arcs), whole.schema
    labels = [legible(schema.words[word]) if word else "" for word in lattice.words.tolist()]
    places, posteriors = node_places(lattice, labels), np.exp(-_slacks(lattice, summed=True))
    of_arc, of_node = lanes(lattice, places)
    low, high = min(of_arc.values()), max(of_arc.values())
    with styled():
        size = (max(places[-1] + 0.6, 5), _LANE * (high - low + 1.4) + 1)
        figure = Figure(size, layout="constrained")
        panel = figure.subplots()
        for arc, lane in of_arc.items():
            source, target = int(lattice.sources[arc]), int(lattice.targets[arc])
            begin, end, colour = places[source], places[target], _ALTERNATIVE if lane else _BEST
            panel.plot(
                [begin, begin + _BEND, end - _BEND, end],
                [of_node[source], lane, lane, of_node[target]],
                "-" if labels[arc] else ":",
                color=colour,
                linewidth=0.6 + 2 * posteriors[arc],
            )
            if labels[arc]:
                middle, posterior = (begin + end) / 2, f"{posteriors[arc]:.2f}"
                panel.text(middle, lane + 0.1, labels[arc], va="bottom", **_OVER_LINES)
                panel.text(
                    middle, lane - 0.12, posterior, va="top", color=colour, size=7, **_OVER_LINES
                )
        panel.plot(places[list(of_node)], list(of_node.values()), "o", color="black", markersize=4)
        ticks = [node for node, lane in of_node.items() if not lane and schema.word_times != "none"]
        seconds = lattice.origin.start_seconds + lattice.node_frames[ticks] * schema.frame_shift
        panel.set_xticks(places[ticks], [f"{time:.2f}" for time in seconds])
        panel.set(xlim=(-0.1, places[-1] + 0.1), ylim=(low - 0.7, high + 0.7), yticks=[])
        panel.set_xlabel("seconds, not to scale" if ticks else "")
        panel.spines[["left", "top", "right"]].set_visible(False)
        name = legible(lattice.origin.utterance)
        panel.set_title(f"{name}: {lattice.n_arcs} of {whole.n_arcs} arcs", loc="left")
        return rendered(figure, suffix)

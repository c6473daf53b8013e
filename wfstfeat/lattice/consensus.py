"""Word posteriors: confusion networks, confidences and minimum-Bayes-risk decoding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfstfeat._ext import risk, sweeps
from wfstfeat._ext.lattice_view import LatticeView
from wfstfeat.arrays import Doubles, Indices, Ints, ints
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, TimedPhone, TimedWord
from wfstfeat.lattice.lattice import Lattice

# A node is aligned within this many bins of its time, so that long lattices take linear time.
_BAND = 24
_MAX_ROUNDS = 20
_MIN_GAIN = 1e-4  # in expected errors


class Voter:
    """A lattice with its weight in a combination.

    `codes` maps the lattice's word ids to ids that all the combined lattices have in common.
    """

    def __init__(self, lattice: Lattice, weight: float = 1, codes: Ints | None = None) -> None:
        self.lattice = lattice
        self.weight = weight
        self.words = lattice.words if codes is None else codes[lattice.words]
        self.times = lattice.node_frames * lattice.schema.frame_shift
        sources, targets, costs = lattice.sources, lattice.targets, lattice.weighted_costs()
        slacks, _ = sweeps.arc_slacks(lattice.n_nodes, sources, targets, costs, True)
        posteriors = np.exp(-slacks)
        # The probability of each arc, given its target node.
        self._arc_probabilities = (
            posteriors / np.maximum(np.bincount(targets, posteriors), 1e-300)[targets]
        )

    def middles(self, arcs: Indices) -> Doubles:
        """Return the time at the middle of each arc, in seconds."""
        ends = self.times[self.lattice.sources[arcs]] + self.times[self.lattice.targets[arcs]]
        return np.asarray(ends / 2)

    def align(self, places: Ints, middles: Doubles) -> tuple[Ints, Doubles, float]:
        """Align the lattice with a word sequence. See `risk.align_arcs`."""
        done = 2 * np.searchsorted(middles, self.times)
        lows, highs = (ints(np.clip(done + shift, 0, len(places))) for shift in (-_BAND, _BAND))
        lows[0], highs[-1] = 0, len(places)
        arcs = (self.lattice.sources, self.lattice.targets, self.words, self._arc_probabilities)
        return risk.align_arcs(*arcs, lows, highs, places)


@dataclass(frozen=True)
class ConfusionNetwork:
    """The words that compete with a word sequence, by bin. The bins are called places.

    The sequence's k-th word has place 2k + 1, and the even places between words hold insertions.
    Each row of the arrays is a word in a place. Rows are sorted by place, and then by falling
    posterior.
    """

    voters: Sequence[Voter]
    sequence: Ints
    expected_errors: float
    places: Ints
    words: Ints
    posteriors: Doubles
    voter_numbers: Ints  # with `arcs`: the most likely arc for each row
    arcs: Ints
    middles: Doubles

    @classmethod
    def around(cls, voters: Sequence[Voter], words: Ints, middles: Doubles) -> "ConfusionNetwork":
        """Align the lattices with `words`, whose middle times are `middles`."""
        places = np.zeros(2 * len(words) + 1, np.int32)
        places[1::2] = words
        parts, errors = [], 0.0
        for number, voter in enumerate(voters):
            pairs, masses, distance = voter.align(places, np.maximum.accumulate(middles))
            at, arcs = pairs.T
            numbers = np.full(len(arcs), number, np.int32)
            parts.append(
                (at, voter.words[arcs], voter.weight * masses, numbers, arcs, voter.middles(arcs))
            )
            errors += voter.weight * distance
        at, found, masses, numbers, arcs, times = map(np.concatenate, zip(*parts, strict=True))

        # Merge the entries of one word in one place, and keep the arc with the most mass.
        order = np.lexsort((-masses, found, at))
        firsts = np.flatnonzero(np.diff([at[order], found[order]], prepend=-1).any(axis=0))
        rows = order[firsts]
        posteriors = np.minimum(np.add.reduceat(masses[order], firsts), 1)
        order = np.lexsort((-posteriors, at[rows]))
        rows = rows[order]
        return cls(
            voters=voters,
            sequence=words,
            expected_errors=errors,
            places=at[rows],
            words=found[rows],
            posteriors=posteriors[order],
            voter_numbers=numbers[rows],
            arcs=arcs[rows],
            middles=times[rows],
        )

    @classmethod
    def around_path(cls, voters: Sequence[Voter], own: Voter, path: Ints) -> "ConfusionNetwork":
        path = path[own.words[path] != 0]
        return cls.around(voters, own.words[path], own.middles(path))

    @classmethod
    def by_mbr(cls, voters: Sequence[Voter]) -> "ConfusionNetwork":
        """Find the minimum-Bayes-risk (MBR) word sequence, and return the network around it.

        The search starts from the best path with the fewest expected errors. In each round every
        place takes its most likely word, until the expected errors stop falling.
        """
        starts = (cls.around_path(voters, voter, voter.lattice.best_arcs()) for voter in voters)
        network = min(starts, key=lambda start: (start.expected_errors, start.sequence.tolist()))
        for _ in range(_MAX_ROUNDS):
            winners = network._winners()
            if np.array_equal(network.words[winners], network.sequence):
                break
            better = cls.around(voters, network.words[winners], network.middles[winners])
            if better.expected_errors > network.expected_errors - _MIN_GAIN:
                break
            network = better
        return network

    def _winners(self) -> Indices:
        """Return the top row of each place in which a word is more likely than no word."""
        firsts = np.flatnonzero(np.diff(self.places, prepend=-1))
        no_word = 1 - np.add.reduceat(self.posteriors, firsts)
        return ints(firsts[self.posteriors[firsts] > no_word])

    def _own_rows(self) -> Indices:
        """Return the rows of the sequence's own words."""
        odd = np.flatnonzero(self.places % 2)
        return ints(odd[self.words[odd] == self.sequence[self.places[odd] // 2]])

    def confidences(self) -> Doubles:
        """Return the posterior of each word of the sequence."""
        rows, confidences = self._own_rows(), np.zeros(len(self.sequence))
        confidences[self.places[rows] // 2] = self.posteriors[rows]
        return confidences

    def timed_words(self, rows: Indices) -> list[TimedWord]:
        """Return the rows as words, with their best arcs' times and posteriors as confidences."""
        views = [LatticeView(voter.lattice) for voter in self.voters]
        start, words = self.voters[0].lattice.origin.start_seconds, []
        for row in rows.tolist():
            view, arc = views[self.voter_numbers[row]], int(self.arcs[row])
            [word], _ = view.read([arc], start, TimedWord, TimedPhone)
            words.append(word._replace(confidence=float(self.posteriors[row])))
        return words

    def hypothesis(self) -> Hypothesis:
        """Return the sequence as a hypothesis.

        The sequence need not be a path of the lattice, so it has no costs, and overlaps are
        trimmed.
        """
        words, time = [], 0.0
        for word in self.timed_words(self._own_rows()):
            words.append(word.from_time(time))
            time = words[-1].end
        complete = all(voter.lattice.complete for voter in self.voters)
        first = self.voters[0].lattice
        return Hypothesis(first.origin, max(first.end_seconds, time), tuple(words), {}, complete)

    def alternatives(self, least: float) -> list[list[TimedWord]]:
        """Return, for each place, the words whose posterior is at least `least`."""
        rows = np.flatnonzero(self.posteriors >= least)
        places: dict[int, list[TimedWord]] = {}
        for place, word in zip(self.places[rows].tolist(), self.timed_words(rows), strict=True):
            places.setdefault(place, []).append(word)
        return list(places.values())


def best_with_confidences(lattice: Lattice, *, with_phones: bool = True) -> Hypothesis:
    voter, path = Voter(lattice), lattice.best_arcs()
    confidences = ConfusionNetwork.around_path([voter], voter, path).confidences()
    return lattice.hypothesis(path, with_phones=with_phones).with_confidences(confidences.tolist())

"""Finding where in a long transcript some speech may lie, by the trigrams of its phones."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from wfstfeat.arrays import Indices, Ints, gather_runs, ints, offsets_of, owners
from wfstfeat.hmm.phones import SILENCE

_BAND = 16  # phones. Hits vote for the same place if their offsets fall in two adjacent bands.
_N_PLACES = 2  # of the strongest, and of the next after each leader
_FEWEST_HITS = 4
_SHARE_OF_BEST = 0.3  # a place needs this share of the best place's votes,
_ABOVE_CHANCE = 4  # and this many times the median place's
_AS_GOOD = 0.8  # With this share of the best place's votes, no other place is better.


def phones_heard(by_frame: Ints, shortest: int) -> Ints:
    """The phones that win `shortest` frames in a row or more, without the pauses."""
    starts = np.flatnonzero(np.diff(by_frame, prepend=-1))
    phones = by_frame[starts[np.diff(starts, append=len(by_frame)) >= shortest]]
    if shortest > 1:
        phones = phones[np.diff(phones, prepend=-1) != 0]
    return ints(phones[phones != SILENCE])


def _trigrams(phones: Indices) -> Indices:
    wide = phones.astype(np.int64)
    return np.asarray(wide[:-2] << 40 | wide[1:-1] << 20 | wide[2:])


class TrigramIndex:
    def __init__(self, words: Sequence[tuple[int, ...]]) -> None:
        """`words` holds the phones of each word of the transcript."""
        self._starts = offsets_of([len(word) for word in words])
        self._word_at = owners(self._starts)
        keys = _trigrams(np.fromiter(chain.from_iterable(words), np.int32))
        self._places = ints(np.argsort(keys, kind="stable"))
        self._keys, counts = np.unique(keys, return_counts=True)
        self._offsets = offsets_of(counts)
        self._weights = np.log1p(len(keys) / counts)  # a rare trigram says more

    def likely_words(self, now: Ints, next_: Ints, leaders: Iterable[int]) -> set[int]:
        """The words that may be among the phones `now`, to judge by those and the `next_` ones."""
        keys = _trigrams(np.concatenate([now, next_]))
        if not (len(keys) and len(self._keys)):
            return set()
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        heard_at = np.flatnonzero(self._keys[found] == keys)
        hits, sources = gather_runs(self._offsets, found[heard_at])
        bands = (self._places[hits] - heard_at[sources] + len(keys)) // _BAND
        weights = self._weights[found[heard_at]][sources]
        n_bands = (self._starts[-1] + len(keys)) // _BAND + 1
        votes = np.convolve(np.bincount(bands, weights, n_bands), [1.0, 1.0])
        is_peak = np.convolve(np.bincount(bands, minlength=n_bands), [1, 1]) >= _FEWEST_HITS
        is_peak &= votes >= max(_SHARE_OF_BEST * votes.max(), _ABOVE_CHANCE * np.median(votes))
        is_peak &= (votes > np.append(0, votes[:-1])) & (votes >= np.append(votes[1:], 0))
        starts = np.flatnonzero(is_peak) * _BAND - len(keys)  # where `now` may begin in the text

        # In a text that repeats itself, the strongest place need not be the next one.
        strongest = starts[np.argsort(-votes[is_peak], kind="stable")[:_N_PLACES]].tolist()
        is_later = heard_at[sources] >= len(now)
        later = np.convolve(np.bincount(bands, weights * is_later, n_bands), [1.0, 1.0])
        is_lasting = (votes >= _AS_GOOD * votes.max()) & (later >= _AS_GOOD * later.max())
        chosen = []
        for gap in leaders:
            # While the speech follows a leader, the repeats of its text would only cost time.
            is_followed = (abs(starts[is_lasting[is_peak]] - self._starts[gap]) < 3 * _BAND).any()
            if is_followed:
                strongest = []
            else:
                chosen += starts[starts > self._starts[gap] - len(keys)][:_N_PLACES].tolist()
        words = set[int]()
        for start in chosen + strongest:
            span = (start - 2 * _BAND, start + len(now) + 2 * _BAND)
            first, last = self._word_at.take(span, mode="clip")
            words.update(range(first, last + 1))
        return words

"""Stolcke's entropy pruning of back-off models."""

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Ints
from wfstfeat.formats.language.arpa import Ngrams, NgramTable
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START
from wfstfeat.ngram.lookup import ABSENT, Lookup

_TINY = 1e-12
_IMBALANCE = 0.5  # far more than the rounding in any ARPA file


def _left_over(histories: Ints, costs: Doubles, n_histories: int) -> Doubles:
    """By history, the probability that its n-grams leave for backing off."""
    known = histories != ABSENT
    return np.maximum(1 - np.bincount(histories[known], np.exp(-costs[known]), n_histories), _TINY)


def _history_costs(table: NgramTable, lookup: Lookup, histories: Ints) -> Doubles:
    firsts, words = histories[:, :1], table.vocabulary
    if SENTENCE_START in words and SENTENCE_END in words:  # sentences begin as often as they end
        firsts = np.where(firsts == words.index(SENTENCE_START), words.index(SENTENCE_END), firsts)
    later = (lookup.costs(histories[:, : n + 1]) for n in range(1, histories.shape[1]))
    return sum(later, lookup.costs(firsts))


def _worth_keeping(table: NgramTable, lookup: Lookup, n: int, threshold: float) -> Bools:
    """Whether dropping each of orders[n] alone raises the perplexity by that share."""
    ngrams, below = table.orders[n], table.orders[n - 1]
    histories, backed_off = lookup.places(ngrams.words[:, :-1]), lookup.costs(ngrams.words[:, 1:])
    left = _left_over(histories, ngrams.costs, len(below.costs) + 1)[histories]
    left_below = _left_over(histories, backed_off, len(below.costs) + 1)[histories]
    probabilities = np.exp(-ngrams.costs)
    old_backoff = np.log(left_below / left)
    new_backoff = np.log((left_below + np.exp(-backed_off)) / (left + probabilities))
    loss = probabilities * (backed_off + new_backoff - ngrams.costs)
    loss += left * (new_backoff - old_backoff)
    loss *= np.exp(-np.append(_history_costs(table, lookup, below.words), 0)[histories])
    return np.asarray(~(np.expm1(loss) < threshold) | (histories == ABSENT))


def _balancing_backoffs(table: NgramTable, lookup: Lookup, n: int) -> Doubles:
    """The back-off costs under which each history of orders[n] sums to one."""
    ngrams, count = table.orders[n], len(table.orders[n - 1].costs)
    histories = lookup.places(ngrams.words[:, :-1])
    left_below = _left_over(histories, lookup.costs(ngrams.words[:, 1:]), count)
    return np.asarray(np.log(left_below / _left_over(histories, ngrams.costs, count)))


def prune(table: NgramTable, threshold: float) -> NgramTable:
    """All unigrams stay, and so do the histories of the n-grams that stay.

    A history that did not sum to one, as in some toy models, keeps its back-off.
    """
    lookup, top = Lookup(table), len(table.orders) - 1
    kept, needed = [np.ones(len(ngrams.costs), bool) for ngrams in table.orders], np.zeros(0, int)
    for n in range(top, 0, -1):
        kept[n] = _worth_keeping(table, lookup, n, threshold)
        kept[n][needed[needed != ABSENT]] = True
        needed = lookup.places(table.orders[n].words[kept[n], :-1]).astype(int)
    orders = [
        Ngrams(ngrams.words[mask], ngrams.costs[mask], ngrams.backoff_costs[mask])
        for ngrams, mask in zip(table.orders, kept, strict=True)
    ]
    pruned = NgramTable(table.vocabulary, tuple(orders))
    pruned_lookup = Lookup(pruned)
    for n, below in enumerate(orders[:-1], 1):
        before = _balancing_backoffs(table, lookup, n)[kept[n - 1]]
        balanced = abs(before - below.backoff_costs) < _IMBALANCE
        below.backoff_costs[balanced] = _balancing_backoffs(pruned, pruned_lookup, n)[balanced]
    while not len(orders[-1].costs):
        orders.pop()
    return NgramTable(table.vocabulary, (*orders[:-1], _without_backoffs(orders[-1])))


def _without_backoffs(ngrams: Ngrams) -> Ngrams:
    return Ngrams(ngrams.words, ngrams.costs, np.zeros(len(ngrams.costs)))

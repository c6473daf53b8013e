"""Stolcke's entropy pruning of back-off models."""

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Ints
from wfstfeat.formats.arpa import Ngrams, NgramTable
from wfstfeat.formats.tables import SENTENCE_END, SENTENCE_START
from wfstfeat.ngram.lookup import ABSENT, Lookup

_TINY = 1e-12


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


def prune(table: NgramTable, threshold: float) -> NgramTable:
    """All unigrams stay, and so do the histories of the n-grams that stay."""
    lookup, orders = Lookup(table), list(table.orders)
    needed = np.zeros(0, np.int32)
    for n in range(len(orders) - 1, 0, -1):
        kept = _worth_keeping(table, lookup, n, threshold)
        kept[needed[needed != ABSENT]] = True
        orders[n] = Ngrams(orders[n].words[kept], orders[n].costs[kept], np.zeros(kept.sum()))
        needed = lookup.places(orders[n].words[:, :-1])
    orders[0] = Ngrams(orders[0].words, orders[0].costs, np.zeros(len(orders[0].costs)))
    pruned = NgramTable(table.vocabulary, tuple(ngrams for ngrams in orders if len(ngrams.costs)))

    lookup = Lookup(pruned)
    for below, ngrams in zip(pruned.orders, pruned.orders[1:], strict=False):
        histories, count = lookup.places(ngrams.words[:, :-1]), len(below.costs)
        left_below = _left_over(histories, lookup.costs(ngrams.words[:, 1:]), count)
        below.backoff_costs[:] = np.log(left_below / _left_over(histories, ngrams.costs, count))
    return pruned

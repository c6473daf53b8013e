"""Interpolated n-gram models, in back-off form.

Each order has Chen and Goodman's modified Kneser-Ney smoothing, or Witten-Bell's if its counts
cannot give the three discounts.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from wfstfeat.arrays import Doubles, Indices, Ints, distinct, ints
from wfstfeat.formats.language.arpa import NEVER, Ngrams, NgramTable
from wfstfeat.ngram.text import END, START, Text

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Counted:
    """The n-grams of one order. Histories and suffixes are places in the order below."""

    words: Ints
    counts: Indices
    histories: Ints
    suffixes: Ints


def _count(text: Text, order: int) -> list[_Counted]:
    tokens, width = text.tokens, len(text.vocabulary)
    counts, none = np.bincount(tokens, minlength=width), np.zeros(width, np.int32)
    counts[START] = 0  # it is never predicted
    orders = [_Counted(ints(np.arange(width)[:, None]), counts, none, none)]
    at, places = tokens, np.arange(len(tokens), dtype=np.int32)  # the n-gram that starts at each
    for n in range(1, order):
        places = places[tokens[places + n - 1] != END]
        examples, numbers = distinct(at[places].astype(np.int64) * width + tokens[places + n])
        firsts = places[examples]
        words = tokens[firsts[:, None] + np.arange(n + 1)]
        if not len(words):
            break
        orders.append(_Counted(words, np.bincount(numbers), at[firsts], at[firsts + 1]))
        at = np.zeros(len(tokens), np.int32)
        at[places] = numbers
    return orders


def _discounts(counts: Indices) -> Doubles | None:
    """For counts of 0, 1, 2 and more."""
    n = np.bincount(np.minimum(counts, 5), minlength=5)[1:5].astype(float)
    if not n.all():
        return None
    k = np.arange(1, 4)
    discounts = k - (k + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
    return np.append(0, discounts) if (discounts > 0).all() else None


def estimate(text: Text, order: int) -> NgramTable:
    counted = _count(text, order)
    lower = np.array([1 / (len(text.vocabulary) - 1)])  # below the unigrams, all are alike
    orders: list[Ngrams] = []
    for n, ngrams in enumerate(counted, 1):
        counts = ngrams.counts
        if n < len(counted):  # how many words it follows; nothing precedes a sentence
            continued = np.bincount(counted[n].suffixes, minlength=len(counts))
            counts = np.where(ngrams.words[:, 0] == START, counts, continued)
        if (discounts := _discounts(counts)) is not None:
            given = discounts[np.minimum(counts, 3)]
            kept = counts - given
        else:
            kept, given = counts.astype(float), (counts > 0).astype(float)
        method = "Witten-Bell" if discounts is None else "Kneser-Ney"
        log.info(f"{len(counts):,} {n}-grams, {method}")
        totals = np.bincount(ngrams.histories, kept + given, len(lower))
        backoffs = np.ones(len(lower))
        np.divide(
            np.bincount(ngrams.histories, given, len(lower)), totals, backoffs, where=totals > 0
        )
        lower = (
            kept / totals[ngrams.histories] + backoffs[ngrams.histories] * lower[ngrams.suffixes]
        )
        if orders:
            orders[-1] = replace(orders[-1], backoff_costs=-np.log(backoffs))
        orders.append(Ngrams(ngrams.words, -np.log(lower), np.zeros(len(lower))))
    orders[0].costs[START] = NEVER
    return NgramTable(text.vocabulary, tuple(orders))

"""How far each system can be trusted, judged by the others alone."""

from itertools import combinations

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Ints

_PRIOR_WORDS, _PRIOR_AGREEMENT = 100, 0.8  # so that a few words tell no system from another
_LOWEST_RATE = 0.02
_MERE_STYLE = 0.2  # equally good systems differ this much in the log of their stray words
_PER_LOG_ODDS = 0.5


def _shares_of_blame(words: Ints) -> Doubles:
    """Of two systems, the worse more often disputes with a word that they never agree on."""
    is_same = words[:, 0] == words[:, 1]
    is_shared = np.bincount(words[is_same, 0], minlength=words.max(initial=0) + 1) > 0
    strays = (~is_shared[words[words.all(axis=1)]]).sum(axis=0)
    excess = np.log((strays + _PRIOR_WORDS) / (strays[::-1] + _PRIOR_WORDS))
    excess -= np.clip(excess, -_MERE_STYLE, _MERE_STYLE)
    return np.asarray((1 + np.tanh(2 * excess)) / 2)


def error_rates(words: Ints, present: Bools) -> Doubles:
    """From tables of slots x systems.

    Two systems agree about as often as both are right, so the log of their agreement is the sum of
    their log accuracies. Three systems settle those. Close pairs are believed most.
    """
    n_systems = words.shape[1]
    equations, sums = [np.zeros(n_systems)], [0.0]
    for a, b in combinations(range(n_systems), 2):
        compared = present[:, a] & present[:, b] & ((words[:, a] > 0) | (words[:, b] > 0))
        same = np.count_nonzero(compared & (words[:, a] == words[:, b]))
        total = np.count_nonzero(compared) + _PRIOR_WORDS
        log_agreement = np.log((same + _PRIOR_WORDS * _PRIOR_AGREEMENT) / total)
        trust = np.sqrt(total) / (_LOWEST_RATE - log_agreement)
        equations.append(trust * np.isin(np.arange(n_systems), (a, b)))
        sums.append(trust * log_agreement)
    logs = np.linalg.lstsq(np.array(equations), np.array(sums))[0]
    logs = logs.sum() * _shares_of_blame(words) if n_systems == 2 else logs
    return np.asarray(np.clip(1 - np.exp(logs), _LOWEST_RATE, 1 - _LOWEST_RATE))


def vote_weights(rates: Doubles) -> Doubles:
    """The best system's is 1. They are rounded, so that printing them loses nothing."""
    log_odds = np.log((1 - rates) / rates)
    weights = np.maximum(1 + _PER_LOG_ODDS * (log_odds - log_odds.max()), 0)
    return np.asarray(weights.round(3))

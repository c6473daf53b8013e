import itertools

import jiwer
import numpy as np
import pytest

from wfstfeat._ext.edits import Edit
from wfstfeat.evaluation.alignment import align
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.markup import Rules
from wfstfeat.evaluation.word_errors import count_errors


def garbled(random, words, rate):
    """With substitutions, and with runs of deletions and insertions that leave the diagonal."""
    found = []
    for word in words:
        chance = random.random() / rate
        found += [word] if chance > 1 else random.choice(words, int(chance * 3)).tolist()
    cut = random.integers(len(found) + 1)
    return found[:cut] + found[cut + random.integers(len(words) // 3 + 1) :]


@pytest.mark.parametrize("length", [1, 5, 40, 3000])
def test_plain_rules_count_the_fewest_edits(length):
    random = np.random.default_rng(length)
    for rate in (0.02, 0.3, 1) * (1 + 100 // length):
        wanted = random.integers(2 + length // 10, size=length).astype(str).tolist()
        found = garbled(random, wanted, rate)
        theirs = jiwer.process_words(" ".join(wanted), " ".join(found))
        ours = count_errors(wanted, found, Comparison())
        assert ours.errors == theirs.substitutions + theirs.deletions + theirs.insertions
        assert ours.words == length == len(found) + ours.deletions - ours.insertions


def random_choices(random):
    """Each item is a list of alternatives, and each of those a list of words."""
    words = ["a", "b", "c", "(a)", "(b)"]
    return [
        [random.choice(words, random.integers(3)).tolist() for _ in range(random.integers(1, 4))]
        for _ in range(random.integers(4))
    ]


def sclite_cost(wanted, found):
    def skip(word):
        return 2 if "(" in word else 3

    row = [0, *itertools.accumulate(map(skip, found))]
    for a in wanted:
        above, row = row, [row[0] + skip(a)]
        for j, b in enumerate(found):
            pair = above[j] + 4 * (a.strip("()") != b.strip("()"))
            row.append(min(pair, above[j + 1] + skip(a), row[j] + skip(b)))
    return row[-1]


def test_alternatives_give_the_cheapest_of_all_readings():
    random, rules = np.random.default_rng(0), Rules(sclite=True)
    costs = {Edit.SUBSTITUTION: 4, Edit.DELETION: 3, Edit.INSERTION: 3}
    for _ in range(200):
        sides = random_choices(random), random_choices(random)
        texts = [
            " ".join("{" + "/".join(" ".join(way) or "@" for way in item) + "}" for item in side)
            for side in sides
        ]
        readings = [
            [list(itertools.chain(*ways)) for ways in itertools.product(*side)] for side in sides
        ]
        steps = align(*(rules.tokens(text, "") for text in texts), Comparison(), rules)
        cost = sum(costs.get(edit, 0 if a and b else 2) for edit, a, b, _ in steps)
        assert cost == min(itertools.starmap(sclite_cost, itertools.product(*readings))), texts

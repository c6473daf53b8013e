import itertools

import jiwer
import numpy as np
import pytest

from wfstfeat._ext import edits
from wfstfeat._ext.edits import Edit, Kind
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
            " ".join("{ " + "/".join(" ".join(way) or "@" for way in item) + "}" for item in side)
            for side in sides
        ]
        readings = [
            [list(itertools.chain(*ways)) for ways in itertools.product(*side)] for side in sides
        ]
        steps = align(*(rules.tokens(text, "") for text in texts), Comparison(), rules)
        cost = sum(costs.get(edit, 0 if a and b else 2) for edit, a, b, _ in steps)
        assert cost == min(itertools.starmap(sclite_cost, itertools.product(*readings))), texts


def whole_table(wanted, found, equal, skips, substitution):
    """The kernel's steps by filling every cell, with its order of preference in ties."""
    costs, ways = np.zeros((len(wanted), len(found)), object), {}
    for (i, a), (j, b) in itertools.product(enumerate(wanted), enumerate(found)):
        if a[0] == Kind.JOIN:
            options = [(0, a[2], j, None), (0, a[3], j, None)]
        elif b[0] == Kind.JOIN:
            options = [(0, i, b[2], None), (0, i, b[3], None)]
        else:
            options = []
            if Kind.NOTHING not in (a[0], b[0]):
                differs = a[1] != b[1] and (a[1], b[1]) not in equal
                options.append((substitution * differs, a[2], b[2], [int(differs), i, j, i]))
            if j:
                step = [[Edit.INSERTION, 0, j, i], [Edit.CORRECT, 0, j, i], None][b[0]]
                options.append((skips[b[0]], i, b[2], step))
            if i:
                step = [[Edit.DELETION, i, 0, i], [Edit.CORRECT, i, 0, i], None][a[0]]
                options.append((skips[a[0]], a[2], j, step))
        if options:
            ways[i, j] = way = min(options, key=lambda way: way[0] + costs[way[1:3]])
            costs[i, j] = way[0] + costs[way[1:3]]
    steps = []
    while i or j:
        _, i, j, step = ways[i, j]
        steps += [step] if step else []
    return steps[::-1]


def marked_up(random, codes, share):
    """Nodes for the codes. `share` of them are optional, and as many have an alternative."""
    nodes = [(Kind.NOTHING, 0, 0, 0)]
    for code in codes:
        entry, chance = len(nodes) - 1, random.random()
        nodes.append((Kind.OPTIONAL if chance < share else Kind.WORD, code, entry, 0))
        if chance > 1 - share:
            nodes.append((random.choice([Kind.WORD, Kind.NOTHING]), codes[0], entry, 0))
            nodes += [(Kind.WORD, code, entry + 2, 0)] * random.integers(2)
            nodes.append((Kind.JOIN, 0, entry + 1, len(nodes) - 1))
    return np.array(nodes, np.int32)


@pytest.mark.parametrize(("n_codes", "share", "error"), [(3, 0, 1 << 34), (30, 0, 0), (4, 0.03, 0)])
def test_long_transcripts_get_the_alignment_of_the_whole_table(n_codes, share, error):
    random = np.random.default_rng(n_codes)
    codes = random.integers(n_codes, size=320).tolist()
    other = garbled(random, codes, 0.3)
    wanted, found = marked_up(random, codes, share), marked_up(random, other, share)
    assert len(wanted) * len(found) > 1 << 16  # or else the kernel uses a simpler bound
    rules = {(1, 2), (0, 5)} if share else set(), (error + 3000, 2000, 1), error + 4000
    expected = whole_table(wanted.tolist(), found.tolist(), *rules)
    assert edits.align(wanted, found, *rules).tolist() == expected
    assert edits.align(wanted, found, *rules, most_moves=500).tolist() == expected

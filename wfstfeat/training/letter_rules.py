"""Learning letter-to-sound rules from a lexicon.

The tree grows until it is right about every word (van den Bosch and Daelemans's IGTree). So the
training words get their own pronunciations, and other words follow the most similar spellings.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from wfstfeat.arrays import Doubles, Ints, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.letter_rules import LetterRules, neighbours, word_hash
from wfstfeat.formats.language.lexicon import Lexicon

_ITERATIONS = 5
_INITIAL_SILENT_PROBABILITY = 0.1
_LONG_SOUND_COST = 15.0  # for each phone of a letter that has more than two, as in abbreviations
_MAX_TABLE_CELLS = 1 << 27


def _sound_numbers(phones: Ints, n_phones: int) -> list[Ints]:
    """Number each run of 0, 1 or 2 phones as a column of the letter-to-sound table.

    Returns an array of words x start positions for each of the three lengths.
    """
    none = np.zeros((len(phones), phones.shape[1] + 1), np.int32)
    return [none, 1 + phones, 1 + n_phones * (1 + phones[:, :-1]) + phones[:, 1:]]


def _best_lengths(letters: Ints, sounds: Sequence[Ints], log_table: Doubles) -> Ints:
    """Viterbi-align words of equal lengths, and return each letter's number of phones."""
    n_words, n_letters = letters.shape
    size = sounds[0].shape[1]  # the number of phones, plus 1
    longest = max(2, -(-(size - 1) // n_letters))
    every = np.arange(n_words)
    scores = np.full((n_words, size), -np.inf)  # by the number of phones that are used up
    scores[:, 0] = 0
    choices = []
    for letter in letters.T:
        options = np.full((longest + 1, n_words, size), -np.inf)
        for length in range(min(longest + 1, size)):
            is_long = length > 2
            gain = (
                -_LONG_SOUND_COST * length
                if is_long
                else log_table[letter[:, None], sounds[length]]
            )
            options[length, :, length:] = scores[:, : size - length] + gain
        scores = options.max(axis=0)
        choices.append(options.argmax(axis=0))
    lengths, ends = np.zeros(letters.shape, np.int32), np.full(n_words, size - 1)
    for place in reversed(range(n_letters)):
        lengths[:, place] = choices[place][every, ends]
        ends -= lengths[:, place]
    return lengths


def align_letters(
    pairs: Sequence[tuple[Sequence[int], Sequence[int]]], n_letters: int, n_phones: int
) -> list[list[int]]:
    """Align spellings with pronunciations by Viterbi training.

    Returns each letter's number of phones, for each pair of letters and phones.
    """
    shapes = defaultdict(list)
    for index, (letters, phones) in enumerate(pairs):
        shapes[len(letters), len(phones)].append(index)
    groups = [
        (
            ints([pairs[i][0] for i in members]),
            _sound_numbers(ints([pairs[i][1] for i in members]), n_phones),
        )
        for members in shapes.values()
    ]
    counts = np.zeros((n_letters, 1 + n_phones * (1 + n_phones)))
    for spelled, sounds in groups:
        if spelled.shape == sounds[1].shape:
            np.add.at(counts, (spelled, sounds[1]), 1)
    counts[:, 0] = _INITIAL_SILENT_PROBABILITY * counts.sum(axis=1)
    for _ in range(_ITERATIONS):
        log_table = np.log((counts + 0.01) / (counts.sum(axis=1, keepdims=True) + 1))
        found = [_best_lengths(*group, log_table) for group in groups]
        counts[:] = 0
        for (spelled, sounds), lengths in zip(groups, found, strict=True):
            starts = lengths.cumsum(axis=1) - lengths
            for length, numbers in enumerate(sounds):
                words, places = np.nonzero(lengths == length)
                np.add.at(
                    counts, (spelled[words, places], numbers[words, starts[words, places]]), 1
                )
    by_index = {
        index: row
        for members, lengths in zip(shapes.values(), found, strict=True)
        for index, row in zip(members, lengths.tolist(), strict=True)
    }
    return [by_index[index] for index in range(len(pairs))]


def _grow(letters: Ints, offsets: Ints, answers: Ints, width: int) -> tuple[Ints, Ints]:
    """Grow the tree level by level, and return its branches and each node's answer.

    A leaf that agrees with its parent is left out.
    """
    n_answers = int(answers.max()) + 1
    begins, ends = offsets[owners(offsets)], offsets[owners(offsets) + 1]
    places, nodes = np.arange(len(letters)), np.zeros(len(letters), np.int64)
    branches, defaults = ints([]), ints([np.bincount(answers).argmax()])
    for offset in neighbours():
        if not len(places):
            break
        is_inside = (begins[places] <= places + offset) & (places + offset < ends[places])
        neighbour = np.where(is_inside, letters.take(places + offset, mode="clip"), 0)
        asked = nodes * width + neighbour
        keys, children = np.unique(asked, return_inverse=True)
        votes, counts = np.unique(children * n_answers + answers[places], return_counts=True)
        votes = votes[np.lexsort((counts, votes // n_answers))]
        n_alternatives = np.bincount(votes // n_answers)
        winners = votes[n_alternatives.cumsum() - 1] % n_answers
        is_kept = (n_alternatives > 1) | (winners != defaults[keys // width])
        numbers, is_open = len(defaults) - 1 + is_kept.cumsum(), n_alternatives[children] > 1
        branches = ints(np.append(branches, keys[is_kept]))
        defaults = ints(np.append(defaults, winners[is_kept]))
        places, nodes = places[is_open], numbers[children[is_open]]
    return branches, defaults


def train_letter_rules(lexicon: Lexicon) -> LetterRules:
    """Learn rules. Words that differ only in case are merged, and probabilities are dropped."""
    entries: dict[str, dict[tuple[str, ...], None]] = defaultdict(dict)
    for word, variants in lexicon.entries.items():
        entries[word.casefold()] |= dict.fromkeys(variant.phones for variant in variants)
    if not entries:
        raise WfstfeatError(f"{lexicon.path}: holds rules already; give a list of pronunciations")
    alphabet, names = "".join(sorted(set("".join(entries)))), lexicon.phones()
    if len(alphabet) * len(names) ** 2 > _MAX_TABLE_CELLS:
        raise WfstfeatError(
            f"{lexicon.path}: has {len(alphabet)} letters and {len(names)} phones, which is too "
            "many for rules; use it as it is"
        )
    numbers = {letter: number for number, letter in enumerate(alphabet, 1)}
    ids = {name: index for index, name in enumerate(names)}
    spelled = {word: [numbers[letter] for letter in word] for word in entries}
    pairs = [
        (spelled[w], [ids[p] for p in one]) for w, variants in entries.items() for one in variants
    ]
    lengths = iter(align_letters(pairs, len(alphabet) + 1, len(names)))

    sounds: dict[tuple[str, ...], int] = {}
    answers = []
    for ways in entries.values():
        for by_variant in zip(*(_parts(one, next(lengths)) for one in ways), strict=True):
            while len(by_variant) > 1 and by_variant[-1] == by_variant[0]:
                by_variant = by_variant[:-1]
            answers.append(sounds.setdefault(by_variant, len(sounds)))
    letters = ints([number for word in spelled.values() for number in word])
    tree = _grow(letters, offsets_of(list(map(len, entries))), ints(answers), len(alphabet) + 1)
    learned = ints(sorted(map(word_hash, entries)))
    return LetterRules(alphabet, *tree, list(map(list, sounds)), learned)


def _parts(phones: Sequence[str], lengths: Sequence[int]) -> list[str]:
    return [" ".join(phones[a:b]) for a, b in pairwise(accumulate(lengths, initial=0))]

"""The search space for an HMM model whose language model is composed during the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wfstfeat import builtin
from wfstfeat._ext.search import Network
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats, Ints, floats, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon, Pronunciation, read_lexicon
from wfstfeat.formats.storage.cache import Cache
from wfstfeat.formats.storage.container import damage_reported, read_records, write_records
from wfstfeat.graph.added_words import with_branches
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.hmm_tree import Boundaries, Entry, HmmTree, build_hmm_tree
from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.graph.vocabulary import RARE_WORD_COST, Vocabulary, report_left_out, spoken_words
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import Speller
from wfstfeat.ngram.model import LanguageModel
from wfstfeat.settings import settings

# An added word pays this much of its cost as it begins, and the rest with its bonus at its last
# phone. If it paid all at once, the beam would lose it to the likelier words of its first phone.
_ADDED_WORD_LOOK_AHEAD = 7.0
_ADDED_WORD_COST = RARE_WORD_COST - 4  # in `lm` and `pron` together, after no history


_TREES = Cache(".tree", "prefix tree", most_files=20)


def _entries(speller: Speller, word: str, number: int, surcharge: float = 0.0) -> list[Entry]:
    variants = speller(word)
    return [Entry(tuple(p for p, _ in phones), number, c + surcharge) for phones, c in variants]


class _Built(NamedTuple):
    tree: HmmTree
    lm_words: Ints  # the language model's words that have pronunciations

    def save(self, path: Path) -> None:
        with write_records(path, "tree") as writer:
            writer.write(self.tree.graph.to_record())
            arrays = {name: array for name, array in vars(self.tree).items() if name != "graph"}
            writer.write(arrays | {"lm_words": self.lm_words})

    @classmethod
    def load(cls, path: Path) -> Self:
        with damage_reported(path):
            graph, arrays = read_records(path, "tree")
            lm_words = arrays.pop("lm_words")
            return cls(HmmTree(Graph.from_record(graph, str(path)), **arrays), lm_words)


def _build(
    inventory: Inventory, lm: LanguageModel, lexicons: Sequence[Path], silence: OptionalSilence
) -> _Built:
    spellers = [Speller(read_lexicon(path), inventory.phones) for path in lexicons]
    kept, entries = list[int](), list[Entry]()
    for number in spoken_words(lm):
        for speller in spellers:
            if found := _entries(speller, lm.vocabulary[number], len(kept) + 1):
                kept.append(number)
                entries += found
                break
    words = ("<eps>", *(lm.vocabulary[number] for number in kept))
    costs = floats(np.append(0, lm.unigram_costs[ints(kept)]))
    return _Built(
        build_hmm_tree(inventory, entries, words, costs, silence, str(lm.path)), ints(kept)
    )


def _cached(
    inventory: Inventory, lm: LanguageModel, lexicons: Sequence[Path], silence: OptionalSilence
) -> _Built:
    """The tree depends on the language model's unigrams alone."""
    build = partial(_build, inventory, lm, lexicons, silence)
    if not all(path.is_file() for path in lexicons):  # A pipe can be read only once.
        return build()
    words = ["\n".join(lm.vocabulary).encode(), lm.unigram_costs, settings().encoding]
    contents = [path.read_bytes() for path in lexicons]
    ingredients = [inventory.to_record(), words, contents, silence.probability]
    return _TREES.fetch(ingredients, build, _Built.save, _Built.load)


@dataclass(frozen=True, eq=False)
class LexiconTree:
    """A prefix tree of the language model's words, with unigram costs. Threads share it."""

    graph: Graph  # the tree's, with any added words
    vocabulary: Vocabulary
    unigram_costs: Floats  # by word: what the graph charges for it
    position_offsets: Ints  # the language model's word w is at positions[offsets[w]:offsets[w + 1]]
    positions: Ints
    added_lm_words: NDArray[np.uint8]  # marks those that an added word reads
    tree: HmmTree
    inventory: Inventory
    silence: OptionalSilence
    lexicons: tuple[Path, ...]  # a word's pronunciations come from the first that has it
    _opened: list[Speller] = field(default_factory=list)  # once a word has to be added

    @classmethod
    def open(
        cls, model: Model, lm: LanguageModel, lexicons: Sequence[Path], silence: OptionalSilence
    ) -> Self:
        inventory = model.require_inventory()
        tree, kept = _cached(inventory, lm, lexicons, silence)
        reason = f"are not in {' or '.join(map(str, lexicons))}"
        report_left_out(lm, spoken_words(lm), kept.tolist(), reason, "give a lexicon that has them")
        vocabulary = Vocabulary.of(lm, tree.graph.words[1:], kept.tolist())
        costs = vocabulary.unigram_costs()
        weights = DEFAULT_WEIGHTS | {"am": DEFAULT_WEIGHTS["am"] * model.scorer.weight_factor}
        tree = replace(tree, graph=replace(tree.graph, weights=weights, name=str(lm.path)))
        lm_words = vocabulary.lm_words[tree.position_words]
        return cls(
            tree.graph,
            vocabulary,
            costs,
            offsets_of(np.bincount(lm_words, minlength=len(lm.vocabulary))),
            ints(np.argsort(lm_words, kind="stable")),
            np.zeros(len(lm.vocabulary), np.uint8),
            tree,
            inventory,
            silence,
            tuple(path.absolute() for path in lexicons),
        )

    @property
    def spans(self) -> Ints:
        return self.tree.spans

    @property
    def span_costs(self) -> Floats:
        return self.tree.span_costs

    @property
    def n_boundaries(self) -> int:
        """How many of the spans are those of boundary states before words."""
        return Boundaries(len(self.inventory.phones)).n_before_words

    def _lexicon_spellers(self) -> list[Speller]:
        """In order of precedence. The built-in rules serve only a model that has their phones."""
        if not self._opened:
            paths = [path for path in self.lexicons if path.is_file()]
            opened = [Speller(read_lexicon(path), self.inventory.phones) for path in paths]
            english = Speller(read_lexicon(builtin.PRONUNCIATIONS), self.inventory.phones)
            self._opened[:] = [*opened, english] if english.has_most_phones() else opened
        return self._opened

    def _speller_for(self, word: str) -> Speller | None:
        """The first speller that can pronounce a new word."""
        spellers = (one for one in self._lexicon_spellers() if one.lexicon.pronunciations(word))
        speller = next(spellers, None)
        if speller and speller.lexicon.path == builtin.PRONUNCIATIONS:
            try:
                speller(word)
            except WfstfeatError:  # The guess has a phone that the model lacks.
                return None
        return speller

    def takes_pronunciation(self, word: str) -> bool:
        return True

    def with_boosts(
        self, bonuses: Mapping[str, float], phones: Mapping[str, Sequence[str]], source: str
    ) -> Self:
        """Add the boosted words that are new, and the pronunciations that `phones` gives."""
        listed = {word: [Pronunciation(tuple(names), 0.0, 0)] for word, names in phones.items()}
        given = Speller(Lexicon(Path(source), listed), self.inventory.phones)
        vocabulary, added, entries = self.vocabulary, list[str](), list[Entry]()
        spoken_by: dict[Speller, list[str]] = {}
        for word in bonuses:
            if (number := vocabulary.known.find(word)) is not None:
                entries += _entries(given, word, number)
            elif speller := given if word in phones else self._speller_for(word):
                is_unknown = vocabulary.in_model.find(word) is None
                surcharge = _ADDED_WORD_COST - vocabulary.unknown_cost if is_unknown else 0.0
                entries += _entries(speller, word, len(vocabulary.words) + len(added), surcharge)
                added.append(word)
                spoken_by.setdefault(speller, []).append(word)
        for speller, words in spoken_by.items():
            speller.lexicon.report_guesses(words)
        return self._with_words(added, entries) if entries else self

    def _with_words(self, added: Sequence[str], entries: Sequence[Entry]) -> Self:
        vocabulary, inventory, tree = self.vocabulary.with_words(added), self.inventory, self.tree
        costs = floats(np.append(self.unigram_costs, [_ADDED_WORD_LOOK_AHEAD] * len(added)))
        branches = build_hmm_tree(
            inventory,
            entries,
            vocabulary.words,
            costs,
            self.silence,
            tree.graph.name,
            tree.sequel_potentials,
        )
        marks, lm_words = self.added_lm_words.copy(), vocabulary.lm_words[branches.position_words]
        marks[lm_words[lm_words >= 0]] = 1
        graph = with_branches(tree, branches, Boundaries(len(inventory.phones)))
        return replace(
            self, graph=graph, vocabulary=vocabulary, unigram_costs=costs, added_lm_words=marks
        )

    def network(self, weights: Mapping[str, float], phrases: object) -> Network:
        return Network(self.graph, weights, phrases, self)

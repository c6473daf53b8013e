"""Building a graph from the user's files: a grammar or a language model, and a lexicon."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from wfstfeat.acoustics.garbage import GARBAGE_COST
from wfstfeat.acoustics.model import Model
from wfstfeat.formats.language.lexicon import Lexicon, amended, read_lexicon
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.cache import cached_graph
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS, PHONE_WEIGHTS
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.phones import PhoneSpeller, Speller

if TYPE_CHECKING:
    from wfstfeat.formats.language.tokens import Tokens
    from wfstfeat.graph.language import Language

_LARGE_GRAMMAR = "a long list is probably used in many places, so use it in fewer"
_LARGE_LM = (
    "it probably has too many n-grams, so give it to `wfstfeat decode --lm`, which needs no graph"
)


@dataclass(frozen=True)
class Source:
    """The file that G is made from: a JSGF grammar, or an n-gram model of words or of phones.

    The builders are imported inside the methods, because loading a cached graph needs none.
    """

    kind: Literal["grammar", "words", "phones"]
    path: Path
    garbage: bool = False
    garbage_cost: float = GARBAGE_COST
    pronunciations: Path | None = None  # that amend the lexicon

    def budget(self, gigabytes: float | None = None) -> Budget:
        advice = _LARGE_GRAMMAR if self.kind == "grammar" else _LARGE_LM
        return Budget(str(self.path), gigabytes, advice)

    def language(self, lexicon: Lexicon) -> "Language":
        from wfstfeat.graph.language import language_from_arpa, language_from_jsgf

        if self.kind == "grammar":
            found = language_from_jsgf(self.path, lexicon, self.garbage_cost, self.garbage)
        else:
            found = language_from_arpa(self.path, lexicon)
        lexicon.report_guesses(found.words[1:])
        return found

    def weights(self, model: Model) -> dict[str, float]:
        usual = PHONE_WEIGHTS if self.kind == "phones" else DEFAULT_WEIGHTS
        return usual | {"am": usual["am"] * model.scorer.weight_factor}

    def graph(
        self, model: Model, lexicon: Path, budget: Budget, silence_probability: float | None = None
    ) -> Graph:
        from wfstfeat.graph.build import build_graph

        inventory, of_phones = model.require_inventory(), self.kind == "phones"
        if of_phones:
            speller: Speller = PhoneSpeller(inventory.phones, Path(model.name))
        else:
            speller = Speller(amended(read_lexicon(lexicon), self.pronunciations), inventory.phones)
        silence = OptionalSilence(silence_probability or (0.05 if of_phones else 0.5))
        language = self.language(speller.lexicon)
        built = build_graph(inventory, speller, language, silence, budget)
        return replace(built, weights=self.weights(model), grammar=language.grammar)

    def ctc_graph(self, tokens: "Tokens", lexicon: Path | None, budget: Budget) -> Graph:
        """Without a lexicon, each word is spelled in the tokens."""
        from wfstfeat.graph.ctc_sources import grammar_graph, model_graph

        if self.kind == "grammar":
            garbage = (self.garbage_cost, self.garbage)
            return grammar_graph(self.path, tokens, lexicon, garbage, budget)
        with rereadable(self.path):
            return model_graph(self.path, tokens, lexicon, self.garbage_cost, budget)

    def _content(self) -> object:
        """The file's part of the cache key. For a grammar it covers the imported grammars too."""
        if self.kind != "grammar":
            return self.path.read_bytes()
        from wfstfeat.formats.language.jsgf import expand_jsgf

        acceptor, tagger = expand_jsgf(self.path, self.garbage)
        return [vars(acceptor), tagger and tagger.to_record()]

    def cached_graph(self, model: Model, lexicon: Path) -> Graph:
        def build() -> Graph:
            with self.budget() as budget:
                return self.graph(model, lexicon, budget)

        lexicons = [lexicon, self.pronunciations] if self.pronunciations else [lexicon]
        if not all(map(Path.is_file, [self.path, *lexicons])):  # a pipe can be read only once
            return build()
        acoustics = (model.require_inventory().to_record(), self.weights(model))
        words = (self.kind, self.garbage_cost, self._content(), *map(Path.read_bytes, lexicons))
        return replace(cached_graph([acoustics, words], build), name=str(self.path))

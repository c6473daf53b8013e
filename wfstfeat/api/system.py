"""Opening the files of a recognition system: its acoustics, and the space that it searches."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from wfstfeat import builtin, grammars
from wfstfeat.acoustics.garbage import GARBAGE_COST, GarbageModel
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.acoustics.sources import Acoustics, ModelAcoustics, StoredScores
from wfstfeat.api import checks
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.graph.graph import Graph
from wfstfeat.neural import is_pretrained

if TYPE_CHECKING:
    from wfstfeat.acoustics.pretrained import NetworkAcoustics
    from wfstfeat.decoding.boost import SearchSpace
    from wfstfeat.formats.language.tokens import Tokens
    from wfstfeat.graph.sources import Source

log = logging.getLogger(__name__)

_HMM_FRAME_SHIFT, CTC_FRAME_SHIFT = 0.01, 0.02
# How far below a frame's best unit a grammar's word may lie, and be as likely right as wrong.
_STATE_PENALTY, _TOKEN_PENALTY = 4.5, 4.8

# For each choice, the choices that it cannot go with, and those of which it needs one.
_EXCLUDES = {
    "graph": ("grammar", "lm", "tokens"),
    "grammar": ("lm",),
    "tokens": ("model", "pronunciations", "silence_probability"),
}
# A pretrained network brings its own tokens, so it meets the need for them.
_NOT_FOR_NETWORKS = ("tokens", "pronunciations", "silence_probability")
_NEEDS = {
    "lexicon": ("grammar", "lm", "tokens"),
    "blank": ("tokens",),
    "closed_vocabulary": ("lm", "tokens"),
    "pronunciations": ("grammar", "lm"),
    "garbage": ("grammar",),
    "garbage_cost": ("grammar",),
    "silence_probability": ("lm",),
}


class Choices(NamedTuple):
    """The arguments of `Recognizer` that name its system. None means that one is not given."""

    model: Path | None = None
    graph: Path | Graph | None = None
    grammar: Path | None = None
    lexicon: Path | None = None
    lm: Path | None = None
    tokens: Path | tuple[str, ...] | None = None
    blank: str | None = None
    closed_vocabulary: bool | None = None
    pronunciations: Path | None = None
    silence_probability: float | None = None
    frame_shift: float | None = None
    garbage: bool | None = None
    garbage_cost: float | None = None


def conflict_among(choices: Mapping[str, object], spelt: Callable[[str], str] = str) -> str | None:
    """Say why the choices do not fit together, if they do not. `spelt` gives their names."""
    given = [name for name, value in choices.items() if value is not None]
    is_network = isinstance(model := choices.get("model"), Path) and is_pretrained(model)
    for name in given:
        if is_network and name in _NOT_FOR_NETWORKS:
            return f"{spelt(name)} is not for a pretrained network, which has its own tokens"
        has_tokens = is_network and "graph" not in given and "tokens" in _NEEDS.get(name, ())
        if clashes := [other for other in _EXCLUDES.get(name, ()) if other in given]:
            return f"{spelt(name)} and {spelt(clashes[0])} exclude each other"
        if name in _NEEDS and not has_tokens and not any(other in given for other in _NEEDS[name]):
            return f"{spelt(name)} needs {' or '.join(map(spelt, _NEEDS[name]))}"
    return None


def as_tokens(given: object) -> Path | tuple[str, ...] | None:
    """A file, the names in the order of the columns, or a tokenizer's mapping to the columns."""
    if not isinstance(given, list | tuple | Mapping):
        return checks.optional_path(given, "tokens")
    from wfstfeat.formats.language.tokens import names_by_column

    if isinstance(given, Mapping) and given and all(isinstance(t, Mapping) for t in given.values()):
        if len(given) > 1:
            raise WfstfeatError(
                f"tokens: has a table for each of {some_of(map(str, given))}; give one of them"
            )
        return as_tokens(*given.values())
    pairs = given.items() if isinstance(given, Mapping) else zip(given, count())
    wanted = "a file, a list of names, or a mapping from names to columns"
    columns = [
        (checks.instance(name, "tokens", str, wanted), checks.whole_number(column, "tokens", 0))
        for name, column in pairs
    ]
    return tuple(names_by_column(Path("tokens"), columns))


def given_tokens(choices: Choices, given: Path | tuple[str, ...]) -> "Tokens":
    from wfstfeat.formats.language.tokens import read_tokens, with_blank

    if isinstance(given, Path):
        return read_tokens(given, choices.blank)
    return with_blank(Path("tokens"), list(given), choices.blank)


def _grammar_source(choices: Choices, grammar: Path) -> "Source":
    from wfstfeat.graph.sources import Source

    cost = GARBAGE_COST if choices.garbage_cost is None else choices.garbage_cost
    path = grammars.resolve(grammar, ".jsgf")
    return Source("grammar", path, bool(choices.garbage), cost, choices.pronunciations)


def _ctc_space(choices: Choices, tokens: "Tokens") -> "SearchSpace":
    from wfstfeat.formats.language.lexicon import read_lexicon

    if choices.grammar:
        source = _grammar_source(choices, choices.grammar)
        with source.budget() as budget:
            return source.ctc_graph(tokens, choices.lexicon, budget)
    from wfstfeat.graph.spelling import Speller
    from wfstfeat.ngram.model import open_language_model

    lm = open_language_model(choices.lm) if choices.lm else None
    lexicon = read_lexicon(choices.lexicon) if choices.lexicon else None
    return Speller(tokens, lm, lexicon, bool(choices.closed_vocabulary))


def _space_of(graph: Graph) -> "SearchSpace":
    if not graph.speller:
        return graph
    from wfstfeat.graph.spelling import Speller

    return Speller.restored(graph)


def _hmm_space(choices: Choices, model: Model) -> "SearchSpace":
    lexicon = choices.lexicon or builtin.PRONUNCIATIONS
    if choices.grammar:
        return _grammar_source(choices, choices.grammar).cached_graph(model, lexicon)
    if choices.lm:
        from wfstfeat.formats.language.lexicon import holds_rules
        from wfstfeat.graph.lexicon_tree import LexiconTree
        from wfstfeat.graph.silence import OptionalSilence
        from wfstfeat.ngram.model import open_language_model

        lm, silence = open_language_model(choices.lm), OptionalSilence()
        if choices.silence_probability:
            silence = OptionalSilence(choices.silence_probability)
        lexicons = [lexicon]
        if extra := choices.pronunciations:
            lexicons = [lexicon, extra] if holds_rules(extra) else [extra, lexicon]
        return LexiconTree.open(model, lm, lexicons, silence)
    if isinstance(choices.graph, Graph):
        return _space_of(choices.graph)
    return _space_of(Graph.load(choices.graph or builtin.GRAPH))


def _misfit(graph: Graph, model_name: str) -> str:
    if graph.blank >= 0:
        return f"{graph.name}: is for a CTC network; give its scores, with no audio or --model"
    if graph.frame_shift:
        return (
            f"{graph.name}: is for a Kaldi network; give the scores from nnet3-compute, with no "
            "audio or --model"
        )
    return (
        f"{graph.name}: was built for another model than {model_name}; give a --model and a "
        "--graph that belong together; `wfstfeat graph` builds one"
    )


def _model_acoustics(model: Model, graph: Graph, frame_shift: float | None) -> Acoustics:
    if (model.fingerprint, model.scorer.n_units) != (graph.fingerprint, graph.n_units):
        raise WfstfeatError(_misfit(graph, model.name))
    if frame_shift:
        raise WfstfeatError(f"{model.name}: has its own frame shift; leave out --frame-shift")
    if isinstance(model.scorer, PathScorer):
        log.warning(
            f"{model.name}: scores whole paths, so the search uses only the HMM within it; "
            "add the model itself with `rescore --stream`"
        )
    return ModelAcoustics(model)


def open_network(choices: Choices, name: Path) -> tuple["NetworkAcoustics", "Tokens"]:
    from wfstfeat.acoustics.pretrained import NetworkAcoustics
    from wfstfeat.formats.language.tokens import with_blank

    if choices.frame_shift:
        raise WfstfeatError(f"{name}: has its own frame shift; leave out --frame-shift")
    if choices.lm:
        choices.lm.stat()  # A misspelt name is reported before the slow download.
    acoustics = NetworkAcoustics.open(name)
    tokens = acoustics.tokens
    if choices.blank:
        blank = with_blank(name, list(tokens.names), choices.blank).blank
        if blank >= len(tokens.names):
            raise WfstfeatError(f"{name}: has no column {blank}; give another --blank")
        tokens = replace(tokens, blank=blank)
    return acoustics, tokens


def _network_system(choices: Choices, name: Path) -> tuple[Acoustics, "SearchSpace"]:
    acoustics, tokens = open_network(choices, name)
    if not choices.graph:
        space = _ctc_space(choices, tokens)
        graph = space if isinstance(space, Graph) else space.graph
        return acoustics.for_search(tokens, graph.unread_tokens()), space
    graph = choices.graph if isinstance(choices.graph, Graph) else Graph.load(choices.graph)
    names = tuple(phone.casefold() for phone in graph.phones[-graph.n_units :])
    if (graph.blank, names) != (tokens.blank, tuple(map(str.casefold, tokens.names))):
        raise WfstfeatError(
            f"{graph.name}: was not built for the tokens of {name}; give --lm or --grammar in its "
            "place, or build it with `wfstfeat graph --tokens` from that network's vocabulary"
        )
    return acoustics.for_search(tokens, graph.unread_tokens()), _space_of(graph)


def open_system(choices: Choices) -> tuple[Acoustics, "SearchSpace"]:
    """Without a model, a graph that is not the built-in model's reads stored scores."""
    if conflict := conflict_among(choices._asdict()):
        raise WfstfeatError(conflict)
    if choices.lm and is_pretrained(choices.lm):
        raise WfstfeatError(
            f"{choices.lm}: the search takes only n-gram models; keep the lattices, and add a "
            f"neural model with `wfstfeat rescore --stream nlm={choices.lm}`"
        )
    if choices.model and is_pretrained(choices.model):
        return _network_system(choices, choices.model)
    if choices.tokens:
        model, space = None, _ctc_space(choices, given_tokens(choices, choices.tokens))
    else:
        model = Model.load(choices.model or builtin.MODEL)
        space = _hmm_space(choices, model)
    graph = space if isinstance(space, Graph) else space.graph
    if model and (choices.model or model.fingerprint == graph.fingerprint):
        return _model_acoustics(model, graph, choices.frame_shift), space
    is_ctc = graph.blank >= 0
    usual_shift = CTC_FRAME_SHIFT if is_ctc else _HMM_FRAME_SHIFT
    frame_shift = choices.frame_shift or graph.frame_shift or usual_shift
    complaint = _misfit(graph, str(builtin.MODEL))
    unread, name = graph.unread_tokens(), graph.name
    scores = StoredScores(graph.n_units, is_ctc, frame_shift, name, complaint, unread, graph.blank)
    return scores, space


def garbage_model(acoustics: Acoustics, graph: Graph) -> GarbageModel | None:
    """The model that a grammar's words must beat. Stored scores of HMM states have none."""
    if not graph.grammar:
        return None
    if graph.blank >= 0:
        from wfstfeat.formats.language.tokens import Tokens

        tokens = Tokens(Path(graph.name), graph.phones[-graph.n_units :], graph.blank)
        return GarbageModel.of_tokens(map(tokens.text, range(graph.n_units)), _TOKEN_PENALTY)
    if isinstance(acoustics, ModelAcoustics) and (inventory := acoustics.model.inventory):
        return GarbageModel.of_states(inventory, acoustics.model.scorer, _STATE_PENALTY)
    return None


def phone_graph(model: Path | None) -> Graph:
    """The graph that recognises English phones, by the built-in bigram."""
    from wfstfeat.graph.sources import Source

    source = Source("phones", builtin.PHONE_BIGRAM)
    return source.cached_graph(Model.load(model or builtin.MODEL), builtin.PRONUNCIATIONS)

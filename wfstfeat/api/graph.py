"""Building decoding graphs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from wfstfeat import builtin, grammars
from wfstfeat.acoustics.garbage import GARBAGE_COST
from wfstfeat.acoustics.model import Model
from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.api.system import Choices, as_tokens, given_tokens
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.weights import override_weights
from wfstfeat.graph import graph as internal


class Graph:
    """A decoding graph in memory. `build_graph` makes it, and `Recognizer` takes it as `graph`.

    >>> import wfstfeat
    >>> graph = wfstfeat.build_graph(grammar="digits")
    >>> list(graph.weights)
    ['am', 'lm', 'pron', 'words']
    >>> graph.save("digits.graph")
    """

    def __init__(self, graph: internal.Graph) -> None:
        self._graph = graph

    def __repr__(self) -> str:
        graph = self._graph
        return f"<Graph of {graph.name}, with {graph.n_states:,} states and {graph.n_arcs:,} arcs>"

    @property
    def words(self) -> tuple[str, ...]:
        """The words that the graph can recognise."""
        return self._graph.words[1:]

    @property
    def weights(self) -> dict[str, float]:
        """The default weight of each cost column."""
        return dict(self._graph.weights)

    @checks.file_errors()
    def save(self, path: File) -> None:
        """Write the file that `wfstfeat graph` writes."""
        self._graph.save(checks.path(path, "path"))


def graph_of(graph: Graph) -> internal.Graph:
    return graph._graph


def _refuse_given(reason: str, **arguments: object) -> None:
    """Refuse the arguments that are given although they would have no effect."""
    for name, value in arguments.items():
        if value is not None:
            raise WfstfeatError(f"{name}: {reason}; leave it out")


@checks.file_errors()
def build_graph(
    *,
    lm: File | None = None,
    grammar: File | None = None,
    phone_lm: File | None = None,
    model: File | None = None,
    lexicon: File | None = None,
    tokens: File | Sequence[str] | Mapping[str, int] | None = None,
    blank: str | int | None = None,
    weights: GivenWeights = None,
    silence_probability: float | None = None,
    garbage: bool = False,
    garbage_cost: float = 2.5,
    max_memory: float | None = None,
    output: File | None = None,
) -> Graph:
    """Build a decoding graph, as `wfstfeat graph` does. The keywords are that command's options.

    Give one of `lm`, `grammar` and `phone_lm`. The graph is for `model` and `lexicon`, which are
    the built-in ones by default. With `tokens` it is for the scores of a CTC network instead.
    `max_memory` is in GB. With `output`, the graph is also written to that file.

    >>> import pathlib, wfstfeat
    >>> _ = pathlib.Path("answer.jsgf").write_text("public <answer> = yes | no;")
    >>> sorted(wfstfeat.build_graph(grammar="answer.jsgf", output="answer.graph").words)
    ['no', 'yes']
    """
    from wfstfeat.graph.sources import Source

    lm, grammar = checks.optional_path(lm, "lm"), checks.optional_path(grammar, "grammar")
    phone_lm = checks.optional_path(phone_lm, "phone_lm")
    model, lexicon = checks.optional_path(model, "model"), checks.optional_path(lexicon, "lexicon")
    listed, output = as_tokens(tokens), checks.optional_path(output, "output")
    blank, given_weights = checks.blank(blank), as_weights(weights)
    silence_probability = checks.probability(silence_probability, "silence_probability")
    garbage = checks.flag(garbage, "garbage")
    garbage_cost = checks.number(garbage_cost, "garbage_cost", 0, 1000)
    if max_memory is not None:
        max_memory = checks.number(max_memory, "max_memory", 0, above=True)

    if len(paths := [path for path in (lm, grammar, phone_lm) if path]) != 1:
        raise WfstfeatError("give one of lm, grammar and phone_lm, to say what may be recognised")
    if grammar:
        source = Source("grammar", grammars.resolve(grammar, ".jsgf"), garbage, garbage_cost)
    elif garbage or (garbage_cost != GARBAGE_COST and not (listed and lm and not lexicon)):
        raise WfstfeatError("garbage and garbage_cost: need a grammar; leave them out")
    else:
        source = Source("words" if lm else "phones", paths[0], garbage_cost=garbage_cost)

    if listed:
        from wfstfeat.graph.ctc import CTC_WEIGHTS

        unused = {"model": model, "phone_lm": phone_lm, "silence_probability": silence_probability}
        _refuse_given("is not for a CTC graph, which `tokens` asks for", **unused)
        override_weights(CTC_WEIGHTS, given_weights)  # A wrong name is refused before the work.
        with source.budget(max_memory) as budget:
            built = source.ctc_graph(given_tokens(Choices(blank=blank), listed), lexicon, budget)
        defaults = override_weights(built.weights, given_weights)
    else:
        _refuse_given("needs the `tokens` of a CTC network", blank=blank)
        loaded = Model.load(model or builtin.MODEL)
        defaults = override_weights(source.weights(loaded), given_weights)
        with source.budget(max_memory) as budget:
            lexicon = lexicon or builtin.PRONUNCIATIONS
            built = source.graph(loaded, lexicon, budget, silence_probability)

    graph = Graph(replace(built, weights=defaults))
    if output:
        graph.save(output)
    return graph

from pathlib import Path

import click

from wfstfeat import grammars
from wfstfeat.cli import options


@click.command()
@options.model
@options.lexicon
@click.option("--lm", type=options.PATH, help="An ARPA language model of any order.")
@click.option(
    "--grammar",
    type=options.PATH,
    help=f"A JSGF file, or one of {', '.join(grammars.shipped_grammars())}.",
)
@click.option(
    "--silence-probability",
    type=options.Number(0, 1, min_open=True, max_open=True),
    default=0.5,
    help="How likely a pause is between words.",
)
@options.weights
@options.output_file
def graph(
    model_path: Path,
    lexicon_path: Path,
    lm: Path | None,
    grammar: Path | None,
    silence_probability: float,
    weights: str | None,
    output: Path,
) -> None:
    """Build a decoding graph from a language model or a grammar.

    --weights are stored as the graph's defaults.

    \b
    Example:
      wfstfeat graph --model tri.model --lexicon an4.dic --lm an4.lm -o an4.graph
    """
    if (lm and grammar) or not (source := lm or grammar):
        raise click.UsageError("Give either --lm or --grammar.")

    from dataclasses import replace

    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.formats.weights import override_weights, parse_weights
    from wfstfeat.graph.build import build_graph
    from wfstfeat.graph.language import language_from_arpa, language_from_jsgf
    from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS
    from wfstfeat.graph.silence import OptionalSilence
    from wfstfeat.model import Model

    defaults = override_weights(DEFAULT_WEIGHTS, parse_weights(weights))
    inventory, lexicon = Model.load(model_path).require_inventory(), read_lexicon(lexicon_path)
    if grammar and not grammar.is_file():
        source = grammars.shipped_grammars().get(str(grammar).removesuffix(".jsgf"), grammar)
    language = (language_from_arpa if lm else language_from_jsgf)(source, lexicon)
    built = build_graph(inventory, lexicon, language, OptionalSilence(silence_probability))
    replace(built, weights=defaults).save(output)
    click.echo(f"{output}: {built.n_states:,} states, {built.n_arcs:,} arcs", err=True)

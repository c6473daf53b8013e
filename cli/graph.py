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
    help=f"A JSGF file, or one of {', '.join(grammars.shipped('.jsgf'))}.",
)
@click.option(
    "--phone-lm",
    type=options.PATH,
    help="An ARPA model of phones. The graph then recognises phones, and needs no lexicon.",
)
@click.option(
    "--silence-probability",
    type=options.Number(0, 1, min_open=True, max_open=True),
    show_default="0.5, or 0.05 between phones",
    help="How likely a pause is between words.",
)
@options.weights
@options.output_file
def graph(
    model_path: Path,
    lexicon_path: Path,
    lm: Path | None,
    grammar: Path | None,
    phone_lm: Path | None,
    silence_probability: float | None,
    weights: str | None,
    output: Path,
) -> None:
    """Build a decoding graph from a language model or a grammar.

    --weights are stored as the graph's defaults.

    \b
    Example:
      wfstfeat graph --model tri.model --lexicon an4.dic --lm an4.lm -o an4.graph
    """
    if sum(source is not None for source in (lm, grammar, phone_lm)) != 1:
        raise click.UsageError("Give one of --lm, --grammar and --phone-lm.")

    from dataclasses import replace

    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.formats.weights import override_weights, parse_weights
    from wfstfeat.graph.build import build_graph
    from wfstfeat.graph.language import language_from_arpa, language_from_jsgf
    from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS, PHONE_WEIGHTS
    from wfstfeat.graph.silence import OptionalSilence
    from wfstfeat.hmm.phones import PhoneSpeller, Speller
    from wfstfeat.model import Model

    usual = PHONE_WEIGHTS if phone_lm else DEFAULT_WEIGHTS
    defaults = override_weights(usual, parse_weights(weights))
    inventory = Model.load(model_path).require_inventory()
    if phone_lm:
        speller: Speller = PhoneSpeller(inventory.phones, model_path)
    else:
        speller = Speller(read_lexicon(lexicon_path), inventory.phones)
    if arpa := lm or phone_lm:
        language = language_from_arpa(arpa, speller.lexicon)
    elif grammar:
        language = language_from_jsgf(grammars.resolve(grammar, ".jsgf"), speller.lexicon)
    silence = OptionalSilence(silence_probability or (0.05 if phone_lm else 0.5))
    built = build_graph(inventory, speller, language, silence)
    replace(built, weights=defaults).save(output)
    click.echo(f"{output}: {built.n_states:,} states, {built.n_arcs:,} arcs", err=True)

import logging
from pathlib import Path

import click

from wfstfeat.cli import options

log = logging.getLogger(__name__)


@click.command()
@options.model
@options.lexicon
@click.option(
    "--lm",
    type=options.PATH,
    help="An n-gram model of any order. For a large one, use `decode --lm`.",
)
@options.grammar
@click.option(
    "--phone-lm",
    type=options.PATH,
    help="An n-gram model of phones. The graph then recognises phones, and needs no lexicon.",
)
@click.option(
    "--silence-probability",
    type=options.Number(0, 1, min_open=True, max_open=True),
    show_default="0.5, or 0.05 between phones",
    help="How likely a pause is between words.",
)
@click.option(
    "--garbage",
    is_flag=True,
    help="Let speech outside the grammar come out as <unk>. In JSGF, <GARBAGE> marks such places.",
)
@click.option(
    "--garbage-cost",
    type=options.Number(0, 1000),
    default=2.5,
    help="For each phone of garbage, or with --tokens and --lm for each letter of <unk>. Smaller "
    "rejects more.",
)
@click.option(
    "--topology",
    type=click.Choice(["hmm", "ctc"]),
    show_default="ctc with --tokens",
    help="ctc builds for a network's scores, and needs no model.",
)
@click.option(
    "--tokens",
    "tokens_path",
    type=options.PATH,
    help="The CTC network's columns. Words are spelled in them, unless --lexicon is given.",
)
@click.option("--blank", show_default="by its name", help="The blank's token, or its column.")
@click.option(
    "--max-memory",
    type=options.Number(0, min_open=True),
    metavar="GB",
    show_default="half the machine's",
    help="Stop if building takes more.",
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
    garbage: bool,
    garbage_cost: float,
    topology: str | None,
    tokens_path: Path | None,
    blank: str | None,
    max_memory: float | None,
    weights: str | None,
    output: Path,
) -> None:
    """Build a decoding graph from a language model or a grammar.

    --weights are stored as the graph's defaults.

    \b
    Examples:
      wfstfeat graph --lm my.arpa -o my.graph
      wfstfeat graph --model tri.model --lexicon an4.dic --lm an4.lm -o an4.graph
      wfstfeat graph --tokens tokens.txt --topology ctc --lm words.arpa -o ctc.graph
    """
    if sum(source is not None for source in (lm, grammar, phone_lm)) != 1:
        raise click.UsageError("Give one of --lm, --grammar and --phone-lm.")
    if topology and (topology == "ctc") != bool(tokens_path):
        raise click.UsageError("--tokens and --topology ctc go together.")
    if tokens_path:
        options.refuse_given(["model_path", "phone_lm", "silence_probability"], "is not for CTC")
    else:
        options.refuse_given(["blank"], "needs --tokens")
    if not grammar:
        options.refuse_given(["garbage"], "needs --grammar")
    if not (grammar or tokens_path) or (lm and options.given("lexicon_path")):
        options.refuse_given(["garbage_cost"], "needs --grammar")

    from wfstfeat.api.graph import build_graph, graph_of

    built = graph_of(
        build_graph(
            lm=lm,
            grammar=grammar,
            phone_lm=phone_lm,
            model=None if tokens_path else model_path,
            lexicon=lexicon_path if options.given("lexicon_path") else None,
            tokens=tokens_path,
            blank=blank,
            weights=weights,
            silence_probability=silence_probability,
            garbage=garbage,
            garbage_cost=garbage_cost,
            max_memory=max_memory,
            output=output,
        )
    )
    log.info(f"{output}: {built.n_states:,} states, {built.n_arcs:,} arcs")

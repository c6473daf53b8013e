from pathlib import Path

import click

from wfstfeat import grammars
from wfstfeat.cli import options

_LARGE_GRAMMAR = "a long list is probably used in many places, so use it in fewer"
_LARGE_LM = (
    "it probably has too many n-grams, so build with `wfstfeat lm --prune 1e-7` of it, and rescore "
    "with the whole"
)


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
@click.option(
    "--garbage",
    is_flag=True,
    help="Let speech outside the grammar come out as <unk>. In JSGF, <GARBAGE> marks such places.",
)
@click.option(
    "--garbage-cost",
    type=options.Number(0, 1000),
    default=2.5,
    help="For each phone of garbage. Smaller rejects more.",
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
        options.refuse_given(["garbage", "garbage_cost"], "needs --grammar")

    from dataclasses import replace

    from wfstfeat.formats.lexicon import Lexicon, read_lexicon
    from wfstfeat.formats.tokens import SpelledLexicon, read_tokens
    from wfstfeat.formats.weights import override_weights, parse_weights
    from wfstfeat.graph.budget import Budget
    from wfstfeat.graph.build import build_graph
    from wfstfeat.graph.ctc import CTC_WEIGHTS, TokenSpeller, build_ctc_graph
    from wfstfeat.graph.language import Language, language_from_arpa, language_from_jsgf
    from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS, PHONE_WEIGHTS
    from wfstfeat.graph.silence import OptionalSilence
    from wfstfeat.hmm.phones import PhoneSpeller, Speller
    from wfstfeat.model import Model

    usual = CTC_WEIGHTS if tokens_path else PHONE_WEIGHTS if phone_lm else DEFAULT_WEIGHTS
    model = None if tokens_path else Model.load(model_path)
    usual = usual | {"am": usual["am"] * (model.scorer.weight_factor if model else 1)}
    defaults = override_weights(usual, parse_weights(weights))
    source = grammars.resolve(grammar, ".jsgf") if grammar else lm or phone_lm or Path()

    def language(lexicon: Lexicon) -> Language:
        if grammar:
            return language_from_jsgf(source, lexicon, garbage_cost, garbage)
        return language_from_arpa(source, lexicon)

    with Budget(str(source), max_memory, _LARGE_GRAMMAR if grammar else _LARGE_LM) as budget:
        if tokens_path:
            tokens, has_lexicon = read_tokens(tokens_path, blank), options.given("lexicon_path")
            lexicon = read_lexicon(lexicon_path) if has_lexicon else SpelledLexicon(tokens)
            built = build_ctc_graph(TokenSpeller(lexicon, tokens), language(lexicon), budget)
        else:
            assert model is not None
            inventory = model.require_inventory()
            if phone_lm:
                speller: Speller = PhoneSpeller(inventory.phones, model_path)
            else:
                speller = Speller(read_lexicon(lexicon_path), inventory.phones)
            silence = OptionalSilence(silence_probability or (0.05 if phone_lm else 0.5))
            built = build_graph(inventory, speller, language(speller.lexicon), silence, budget)
    replace(built, weights=defaults).save(output)
    click.echo(f"{output}: {built.n_states:,} states, {built.n_arcs:,} arcs", err=True)

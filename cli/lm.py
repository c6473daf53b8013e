import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import print_figures

log = logging.getLogger(__name__)


@click.command()
@options.inputs
@click.option("--order", type=click.IntRange(1, 20), default=3, help="The longest n-gram.")
@options.ids("Whether each line has an utterance id, which is left out.")
@click.option(
    "--normalize-text", is_flag=True, help="Use lower case, and drop punctuation and [notes]."
)
@click.option(
    "--lexicon",
    "lexicon_path",
    type=options.PATH,
    help="Model phones: spell the words by their first pronunciations here.",
)
@click.option("--max-words", type=click.IntRange(1), help="Rarer words become <unk>.")
@click.option(
    "--vocabulary",
    type=options.PATH,
    help="Also give a probability to each word of this lexicon or list, even if the text lacks it.",
)
@click.option(
    "--prune",
    "threshold",
    type=options.Number(0),
    default=0.0,
    help="Drop n-grams worth less than this share of perplexity, such as 1e-7. Larger drops more.",
)
@click.option(
    "--compile",
    "compiles",
    is_flag=True,
    help="Write our compact binary file, which opens at once, in place of ARPA.",
)
@click.option(
    "--perplexity",
    "test",
    type=options.PATH,
    help="Print the perplexity of this text. The model is then written only with -o.",
)
@options.as_json
@options.output
def lm(
    inputs: tuple[Path, ...],
    order: int,
    ids: bool | None,
    normalize_text: bool,
    lexicon_path: Path | None,
    max_words: int | None,
    vocabulary: Path | None,
    threshold: float,
    compiles: bool,
    test: Path | None,
    as_json: bool,
    output: Path | None,
) -> None:
    """Estimate a Kneser-Ney n-gram model of words or phones, and write it as ARPA.

    INPUTS are texts with a sentence on each line, data directories, subtitles, spreadsheets or
    manifests. One model in their place (ARPA, compiled or KenLM) is converted, pruned or measured.

    \b
    Examples:
      wfstfeat lm novels.txt.xz --max-words 20000 --prune 1e-7 -o novels.arpa.gz
      wfstfeat lm data/train --lexicon an4.dic --order 2 -o phones.arpa
      wfstfeat lm novels.arpa.gz --compile -o novels.ngram
      wfstfeat lm novels.arpa.gz --perplexity data/dev
    """
    if compiles and not output:
        raise click.UsageError("--compile writes a binary file; name it with -o.")

    from contextlib import nullcontext
    from dataclasses import asdict

    from wfstfeat.formats.language.arpa import write_arpa
    from wfstfeat.formats.language.lexicon import read_lexicon, read_words
    from wfstfeat.formats.storage.files import STANDARD_INPUT, rereadable
    from wfstfeat.ngram.estimation import estimate
    from wfstfeat.ngram.model import (
        compile_table,
        is_language_model,
        open_language_model,
        read_ngram_table,
    )
    from wfstfeat.ngram.perplexity import perplexity
    from wfstfeat.ngram.pruning import prune
    from wfstfeat.ngram.text import Text, normalized, read_sentences, spelled, with_warning

    lexicon = read_lexicon(lexicon_path) if lexicon_path else None

    def read(*paths: Path) -> Text:
        source = ", ".join(map(str, paths))
        sentences: Iterable[Sequence[str]]
        sentences = (words for path in paths for words in read_sentences(path, ids))
        sentences = normalized(sentences) if normalize_text else with_warning(sentences, source)
        return Text.of(spelled(sentences, lexicon) if lexicon else sentences, source)

    held_out = read(test) if test else None
    writes_arpa = not compiles and bool(output or not test)
    source, table = STANDARD_INPUT if str(inputs[0]) == "-" else inputs[0], None
    # A pipe may hold a model too, so it is kept in memory if it is the only input.
    is_pipe = len(inputs) == 1 and not (source.is_file() or source.is_dir())
    visible = [source] if is_pipe else [path for path in inputs if path.is_file()]
    with rereadable(source) if is_pipe else nullcontext():
        if not any(is_language_model(path) for path in visible):
            text = read(*inputs).with_commonest(max_words)
            table = estimate(text.with_words(read_words(vocabulary)) if vocabulary else text, order)
        elif len(inputs) > 1 or max_words or vocabulary:
            raise click.UsageError(
                "An ARPA file or a binary model can only be converted, pruned or measured, "
                "and by itself."
            )
        elif threshold or writes_arpa:
            table = read_ngram_table(source)
        else:
            model = open_language_model(source, uses_cache=not compiles)
    if table:
        if threshold:
            table = prune(table, threshold)
            log.info(f"{sum(len(n.costs) for n in table.orders):,} n-grams are left")
        if writes_arpa:
            write_arpa(output, table)
        if compiles or held_out:
            model = compile_table(table, source)
    if compiles:
        model.save(output)
    if held_out:
        print_figures(asdict(perplexity(model, held_out)), as_json)

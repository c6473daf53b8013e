from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("lexicon_path", metavar="LEXICON", type=options.PATH)
@options.output_file
def pronunciations(lexicon_path: Path, output: Path) -> None:
    """Learn rules that give a lexicon's words as it has them, and guess any other word.

    Every --lexicon takes the result.

    \b
    Example:
      wfstfeat train pronunciations cmudict.dict -o english.rules
    """
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.letter_rules import train_letter_rules

    train_letter_rules(read_lexicon(lexicon_path)).save(output)

from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@click.argument("lexicon_path", metavar="LEXICON", type=options.PATH)
@options.output_file
def pronunciations(lexicon_path: Path, output: Path) -> None:
    """Learn letter-to-sound rules, which reproduce a lexicon and guess any other word.

    The result can be given to any --lexicon option.

    \b
    Example:
      wfstfeat train pronunciations cmudict.dict -o english.rules
    """
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.letter_rules import train_letter_rules

    train_letter_rules(read_lexicon(lexicon_path)).save(output)

"""The names of a CTC network's columns, the files that list them, and the spelling of words."""

from wfstfeat.formats.language.tokens.files import read_token_names, read_tokens
from wfstfeat.formats.language.tokens.inventory import Tokens
from wfstfeat.formats.language.tokens.listing import names_by_column, with_blank
from wfstfeat.formats.language.tokens.spelled_lexicon import SpelledLexicon

__all__ = [
    "SpelledLexicon",
    "Tokens",
    "names_by_column",
    "read_token_names",
    "read_tokens",
    "with_blank",
]

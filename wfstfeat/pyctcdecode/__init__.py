"""The interface of pyctcdecode 0.5 on our search. docs/pyctcdecode.md is its manual.

The modules `alphabet`, `constants`, `decoder` and `language_model` have pyctcdecode's names,
because its users and transformers import from them.
"""

from wfstfeat.pyctcdecode.alphabet import Alphabet
from wfstfeat.pyctcdecode.decoder import BeamSearchDecoderCTC, build_ctcdecoder
from wfstfeat.pyctcdecode.language_model import LanguageModel
from wfstfeat.pyctcdecode.substitution import replace_pyctcdecode

__all__ = [
    "Alphabet",
    "BeamSearchDecoderCTC",
    "LanguageModel",
    "build_ctcdecoder",
    "replace_pyctcdecode",
]

"""Telling other toolkits' binary language models by their first bytes."""

KENLM_MAGIC = b"mmap lm "
SPHINX_MAGIC = rb"Trie Language Model|(\x11\0\0\0|\0\0\0\x11)Darpa Trigram LM"
SPHINX_ADVICE = (
    "is a language model in Sphinx's binary format; convert it to ARPA with "
    "`pocketsphinx_lm_convert -i FILE -o model.arpa -ofmt arpa`"
)

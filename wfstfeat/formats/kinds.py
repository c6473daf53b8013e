"""Telling a file's kind from its content."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.binary_models import KENLM_MAGIC, SPHINX_MAGIC
from wfstfeat.formats.language.tokens import read_token_names
from wfstfeat.formats.language.tokens.sentencepiece import SENTENCEPIECE_MAGIC
from wfstfeat.formats.speech.signatures import AUDIO_SUFFIXES, is_archived_audio, is_recording
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import head_of, marked_encoding, read_lines, uncompressed_name
from wfstfeat.formats.toolkits import kaldi_lattice
from wfstfeat.formats.toolkits.fst_files import is_fst_text
from wfstfeat.formats.toolkits.kaldi_model import is_kaldi_model
from wfstfeat.formats.toolkits.openfst import FST_MAGIC
from wfstfeat.formats.toolkits.slf import is_slf
from wfstfeat.formats.transcripts.textgrid import is_textgrid
from wfstfeat.formats.transcripts.word_files import kind_of_words, read_word_file

_HEAD_BYTES, _HEAD_LINES = 4096, 200
_BY_BYTES = {
    KENLM_MAGIC: "kenlm",
    SPHINX_MAGIC: "sphinx-lm",
    SENTENCEPIECE_MAGIC: "tokens",
    rb"\x93NUMPY|PK\x03\x04|\s*\S+ \0B[FDC]M": "matrices",
    rb"(\0B)?ContextDependency ": "kaldi-tree",
    rb"\s*#JSGF": "jsgf",  # before it is read as text, as it may declare an encoding
}
_BY_ANY_LINE = {
    r"(?i)\\data\\$": "arpa",
    r"(?i:#JSGF)|(public\s+)?<\S+>\s*=|grammar\s+\S+\s*;": "jsgf",
    r"FSG_BEGIN": "fsg",
    r"<Topology>": "kaldi-topology",
    r"\S+\s+\[(\s+[-\d.e]+)*(\s*\])?$": "matrices",
    r"""(?i)"?phone(me)?"?[\s,;]+\w""": "feature-table",
}
_BY_EVERY_LINE = {
    r"[\w-]+\s*=\s*\S+(\s*#.*)?|\[weights\]": "weights",
    r"\S+\s+\d+": "symbols",
    r"\S+\t(-\d[\d.e+-]*|0)": "tokens",  # SentencePiece's .vocab
    r"\S+\s+\S+\s+\d+\.\d*\s+-?[\d.]+": "segments",
}
_BY_NAME = {
    r"\.scp$": "script",
    r"\.(jsgf|gram)$": "jsgf",
    r"\.(arpa|lm)$": "arpa",
    r"\.toml$": "weights",
    r"\.table$": "feature-table",
    r"^tokens\.txt$": "tokens",
    r"^utt2spk$": "speakers",
    r"\.(dict?|lex|filler)$|lexicon|dict(ionary)?\.": "lexicon",
}


def _kind_by_bytes(head: bytes) -> str | None:
    if is_kaldi_model(head):
        return "kaldi-model"
    if is_recording(head) and not marked_encoding(head):
        return "audio"
    if (key := re.match(rb"\s*\S+ ", head)) and is_archived_audio(head[key.end() :]):
        return "recordings"
    return next((kind for magic, kind in _BY_BYTES.items() if re.match(magic, head)), None)


def _kind_of_json(path: Path) -> str:
    """Words, unless it is a list of tokens, or is named like one."""
    with suppress(WfstfeatError):
        read_word_file(path)
        return "transcripts"
    with suppress(WfstfeatError):
        read_token_names(path)
        return "tokens"
    return "tokens" if re.search("(?i)vocab|token|alphabet", path.name) else "transcripts"


def _first_lines(path: Path) -> list[str]:
    return [line[:_HEAD_BYTES] for _, line in islice(read_lines(path), _HEAD_LINES)]


def lattice_kind(path: Path) -> str | None:
    """kaldi, slf or fst. An empty file is an empty archive of Kaldi's."""
    head = head_of(path, _HEAD_BYTES)
    if head.startswith(FST_MAGIC):
        return "fst"
    if not head.strip() or kaldi_lattice.is_binary_archive(head):
        return "kaldi"
    if _kind_by_bytes(head):
        return None
    lines = _first_lines(path)
    if lines and is_textgrid(lines[0]):
        return None
    if is_slf(lines):
        return "slf"
    if kaldi_lattice.is_text_archive(lines):
        return "kaldi"
    return "fst" if is_fst_text(lines) else None


def _kind_of_sentences(lines: Sequence[str]) -> str:
    """A lexicon's lines draw on a few short symbols, and a transcript's begin with ids."""
    rows = [line.split() for line in lines]
    firsts, others = {row[0] for row in rows}, [field for row in rows for field in row[1:]]
    if all(line.endswith(")") for line in lines) or (
        len(firsts) == len(rows) and sum(bool(re.search(r"\d", f)) for f in firsts) > len(rows) / 2
    ):
        return "transcripts"
    are_few = sum(map(len, others)) <= 3 * len(others) or len(set(others)) < len(others) / 8
    are_names = sum(any(map(str.isalpha, field)) for field in others) > len(others) / 2
    are_whole = sum(len(row) > 1 for row in rows) > 0.97 * len(rows) - 1
    is_prose = len(firsts & set(others)) > len(firsts) / 4 > 1
    return "lexicon" if are_few and are_names and are_whole and not is_prose else "text"


def guess_kind(path: Path) -> str:
    if own := kind_of(path):
        return own
    head, name = head_of(path, _HEAD_BYTES), uncompressed_name(path)
    if name.suffix.lower() in AUDIO_SUFFIXES:
        return "audio"
    if kind := _kind_by_bytes(head):
        return kind
    named = next((k for p, k in _BY_NAME.items() if re.search(p, name.name, re.IGNORECASE)), None)
    if not head.strip():
        is_archive = name.suffix == ".ark" or re.search(r"\blat\.", path.name)
        usual = "matrices" if name.suffix == ".ark" else "lattices" if is_archive else "empty"
        return named or ("transcripts" if kind_of_words(path, []) != "text" else usual)
    if (kind := lattice_kind(path)) and not named:
        return "fst" if kind == "fst" else "lattices"
    lines = _first_lines(path)
    if (form := kind_of_words(path, lines)) == "json":
        return _kind_of_json(path)
    if form != "text" and not named:
        return "subtitles" if form == "subtitles" else "transcripts"
    for pattern, kind in _BY_ANY_LINE.items():
        if any(re.match(pattern, line) for line in lines) and (kind == "arpa" or not named):
            return kind
    rows = [line for line in lines if not line.startswith(("# ", ";;"))]
    whole = (k for p, k in _BY_EVERY_LINE.items() if all(re.fullmatch(p, line) for line in rows))
    return named or next(whole, None) or _kind_of_sentences(rows)

"""Reading a network's tokens from whichever file or folder lists them."""

import re
import unicodedata
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens.inventory import Tokens, is_special
from wfstfeat.formats.language.tokens.json_files import COMPANIONS, VOCABULARIES, read_json_listing
from wfstfeat.formats.language.tokens.listing import Listing, names_by_column
from wfstfeat.formats.language.tokens.sentencepiece import is_sentencepiece, read_sentencepiece
from wfstfeat.formats.storage.files import head_of, read_lines, rereadable

_IN_A_FOLDER = (*VOCABULARIES, "tokens.txt", "tokenizer.model", "alphabet.json")
_FAIRSEQ_FIRST = ["<s>", "<pad>", "</s>", "<unk>"]  # Its blank is <s>.
_WITH_SCORE = re.compile(r"(\S+)\s+(-\d[\d.e+-]*|0(\.0*)?)")
_COMMENT = re.compile(r"# \w+ \w")
_HEAD_BYTES = 256


def _in_order(path: Path, names: list[str]) -> list[str]:
    return names_by_column(path, ((name, column) for column, name in enumerate(names)))


def _numbered(path: Path, pairs: list[tuple[str, int]]) -> Listing:
    """Each number is a column, or in fairseq's dict.ltr.txt a count."""
    numbers = [number for _, number in pairs]
    if numbers == sorted(numbers, reverse=True) and numbers[0] > 2 * len(numbers):
        return Listing(_in_order(path, _FAIRSEQ_FIRST + [name for name, _ in pairs]), "<s>")
    while pairs and re.fullmatch(r"#\d+", pairs[-1][0]):  # k2 lists disambiguation symbols
        pairs.pop()
    return Listing(names_by_column(path, pairs))


def _is_nemo_list(names: list[str]) -> bool:
    """NeMo's vocab.txt rewrites a SentencePiece model with ##, and leaves out its <unk>."""
    has_pieces = any(name.startswith("##") for name in names)
    has_marks = any(name.startswith("▁") and name != "▁" for name in names)
    return has_pieces and "▁" in names and not has_marks and not any(map(is_special, names))


def _read_text(path: Path, blank: str | None) -> Listing:
    """A token that is a space leaves only its number on its line, or an empty line."""
    lines = dict(read_lines(path, compose_accents=False))
    rows = [line.split() for line in lines.values()]
    if all(re.fullmatch(r"\d{1,18}", row[-1]) for row in rows) and 2 in map(len, rows):
        return _numbered(path, [(" ".join(row[:-1]) or " ", int(row[-1])) for row in rows])
    if all(map(_WITH_SCORE.fullmatch, lines.values())):  # SentencePiece's .vocab
        return Listing(_in_order(path, [row[0] for row in rows]), is_tokenizer=True)
    listed = [lines.get(number, " ") for number in range(1, max(lines, default=0) + 1)]
    if _COMMENT.match(listed[0]):  # DeepSpeech's alphabet.txt
        names = [line.replace("\\#", "#") for line in listed if not line.startswith("#")]
        return Listing(_in_order(path, names), is_tokenizer=True)
    names = _in_order(path, [line.split("\t")[0] for line in listed])
    # A blank straight after the listed tokens shows that the network has no column for <unk>.
    if _is_nemo_list(names) and blank != str(len(names)):
        pieces = [name[2:] if name.startswith("##") else "▁" + name.strip("▁") for name in names]
        return Listing(_in_order(path, ["<unk>", *pieces]), is_tokenizer=True)
    return Listing(names)


def _vocabulary_file(path: Path) -> Path:
    """A tokenizer's folder, or one of its lesser files, stands for its vocabulary."""
    if not (path.is_dir() or (path.name in COMPANIONS and path.exists())):
        return path
    folder = path if path.is_dir() else path.parent
    if found := [folder / name for name in _IN_A_FOLDER if (folder / name).is_file()]:
        return found[0]
    lack = "holds no vocab.json" if path.is_dir() else "has no vocab.json beside it"
    raise WfstfeatError(f"{path}: {lack}, nor tokenizer.json; give the file that lists all tokens")


def _read_listing(path: Path, blank: str | None) -> tuple[Path, Listing]:
    """`vocab.json:eng` chooses a language. Also return the file that was read."""
    language = None
    name, _, tail = str(path).rpartition(":")
    if name and not path.exists() and Path(name).exists():
        path, language = Path(name), tail
    path = _vocabulary_file(path)
    with rereadable(path):
        head = head_of(path, _HEAD_BYTES)
        if ".json" in map(str.lower, path.suffixes) or re.match(rb'\s*\{\s*"[^\n]*":', head):
            listing = read_json_listing(path, language)
        elif language is not None:
            raise WfstfeatError(f"{path}: has no table for each language; leave out :{language}")
        else:
            listing = (
                read_sentencepiece(path) if is_sentencepiece(head) else _read_text(path, blank)
            )
    # Accents are composed, as in any other file, unless two tokens differ only in that.
    composed = [unicodedata.normalize("NFC", name) for name in listing.names]
    return path, listing._replace(names=composed) if len(set(composed)) == len(
        composed
    ) else listing


def read_token_names(path: Path) -> list[str]:
    return _read_listing(path, None)[1].names


def read_tokens(path: Path, blank: str | None) -> Tokens:
    file, listing = _read_listing(path, blank)
    return listing.tokens(file, blank)

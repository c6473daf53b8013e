"""Phonological features of phones that are written in the International Phonetic Alphabet."""

import logging
import unicodedata
from collections import defaultdict
from functools import cache
from itertools import groupby

from wfstfeat import grammars
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.feature_table import Row
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.hmm.phones import GARBAGE, phone_set

log = logging.getLogger(__name__)

Segment = dict[str, str]  # the value of each feature

_MAIN = ("voicing", "manner", "place", "front-back", "rounding")
_MINOR = ("long", "nasalised", "aspirated", "secondary")  # kept if some phone has them
_LIGATURES = str.maketrans({"ʦ": "ts", "ʣ": "dz", "ʧ": "tʃ", "ʤ": "dʒ", "ʨ": "tɕ", "ʥ": "dʑ"})
_DIACRITICS = {
    "\N{MODIFIER LETTER TRIANGULAR COLON}:": {"long": "+"},
    "\N{COMBINING TILDE}": {"nasalised": "+"},
    "ʰʱ": {"aspirated": "+"},
    "\N{COMBINING RING BELOW}\N{COMBINING RING ABOVE}": {"voicing": "-voice"},
    "\N{COMBINING CARON BELOW}": {"voicing": "+voice"},
    "\N{COMBINING BRIDGE BELOW}": {"place": "dental"},
    "ʷwʍɥ": {"rounding": "+round"},
    "ʲ": {"secondary": "palatal"},
    "ˠˤɫ\N{COMBINING TILDE OVERLAY}": {"secondary": "back"},
    "˞ɚɝ": {"secondary": "rhotic"},
    "\N{MODIFIER LETTER APOSTROPHE}ɓɗʄɠʛ": {"secondary": "glottal"},
}
# Kirchhoff, Fink and Sagerer's Table 1 has no trill, tap or approximant, and three heights.
_COARSE = {
    "stop": "click",
    "lateral": "trill tap approximant",
    "labial": "bilabial labiodental",
    "coronal": "dental alveolar retroflex",
    "palatal": "postalveolar alveopalatal",
    "velar": "uvular",
    "glottal": "pharyngeal",
    "high": "close near-close",
    "mid": "close-mid open-mid",
    "low": "near-open open",
    "nil": "central",
}


@cache
def _letters() -> dict[str, Segment]:
    letters: dict[str, Segment] = {}
    lines = (line for _, line in read_lines(grammars.FOLDER / "ipa.chart") if line[0] != "#")
    for first, second, *pair in map(str.split, lines):
        for sign, written in zip("-+", pair, strict=True):
            if second in ("front", "central", "back"):
                values = ("+voice", "vowel", first, second, f"{sign}round")
            else:
                values = (f"{sign}voice", first, second, "nil", "nil")
            segment = dict(zip(_MAIN, values, strict=True)) | dict.fromkeys(_MINOR, "-")
            letters |= dict.fromkeys(written.strip("."), segment)
    return letters


def segments_of(phone: str) -> list[Segment]:
    """Return a segment for each letter, or [] if the phone is not IPA.

    Stress marks, tone marks and tie bars are ignored.
    """
    letters, segments = _letters(), []
    for written in phone.translate(_LIGATURES):
        for sign in written if written in letters else unicodedata.normalize("NFD", written):
            if sign in letters:
                segments.append(letters[sign].copy())
            elif unicodedata.category(sign) in ("Lu", "Ll", "Lo"):
                return []
            for signs, change in _DIACRITICS.items():
                if sign in signs and segments:
                    segments[-1] |= change
    return segments


def _row(segments: list[Segment], is_coarse: bool) -> dict[str, tuple[str, ...]]:
    coarse = {fine: value for value, names in _COARSE.items() for fine in names.split()}
    row = {}
    for feature in _MAIN if is_coarse else _MAIN + _MINOR:
        values = [coarse.get(s[feature], s[feature]) if is_coarse else s[feature] for s in segments]
        row[feature] = tuple(values) if len(list(groupby(values))) > 1 else (values[0],)
    return row


def derive_table(lexicon: Lexicon, is_coarse: bool) -> tuple[list[str], dict[str, Row]]:
    """Return the names of the features, and each phone's row."""
    found = {phone: segments_of(phone) for phone in phone_set(lexicon.phones())[GARBAGE + 1 :]}
    if unknown := [phone for phone, segments in found.items() if not segments]:
        entries = (entry for variants in lexicon.entries.values() for entry in variants)
        line = min(entry.line for entry in entries if {*entry.phones} & {*unknown})
        raise WfstfeatError(
            f"{lexicon.path}:{line}: these phones are not IPA: {some_of(unknown, 60)}; respell "
            f"them or, for ARPAbet, use a shipped table: {', '.join(grammars.shipped('.table'))}"
        )
    named = {phone: _row(segments, is_coarse) for phone, segments in found.items()}
    minor = [f for f in _MINOR if any(row.get(f, ("-",)) != ("-",) for row in named.values())]
    rows = {phone: tuple(row[f] for f in (*_MAIN, *minor)) for phone, row in named.items()}
    twins = defaultdict(list)
    for phone, row in rows.items():
        twins[row].append(phone)
    if alike := ["/".join(phones) for phones in twins.values() if len(phones) > 1]:
        log.warning(f"{lexicon.path}: the table cannot tell these phones apart: {', '.join(alike)}")
    silence = (("silence",),) * len(_MAIN) + (("-",),) * len(minor)
    return [*_MAIN, *minor], {"sil": silence} | rows

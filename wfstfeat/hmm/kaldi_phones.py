"""Converting Kaldi's transition ids to graph labels, which are rows of (unit, phone, position)."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Bools, Ints, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.kaldi_model import EXIT, Transitions
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.hmm.kaldi_ids import PhoneIds
from wfstfeat.hmm.phones import NO_PHONE, Position

_SUFFIXES = {
    "_B": Position.INITIAL,
    "_I": Position.INTERNAL,
    "_E": Position.FINAL,
    "_S": Position.WHOLE,
}


def label_table(transitions: Transitions, path: Path) -> tuple[Ints, tuple[str, ...]]:
    """Return the label of each transition id, and the phones without their position suffixes."""
    symbols = read_symbols(path)
    used = sorted(set(transitions.phones[1:].tolist()))
    if missing := [phone for phone in used if phone not in symbols]:
        raise WfstfeatError(f"{path}: has no phone {missing[0]}; give the model's own phones.txt")
    has_positions = any(symbols[phone].endswith(("_B", "_S")) for phone in used)
    names: dict[str, int] = {}
    table = np.zeros((len(used), 2), np.int32)
    for row, phone in enumerate(used):
        name = symbols[phone]
        if has_positions and name[-2:] in _SUFFIXES:
            name, position = name[:-2], _SUFFIXES[name[-2:]]
        else:
            is_pause = has_positions or name.lower() == "sil"
            position = Position.PAUSE if is_pause else Position.INTERNAL
        table[row] = names.setdefault(name, len(names)), position
    # Kaldi puts a state's self-loops after the transition that leaves it.
    starts = (transitions.states == 0) & ~transitions.is_self_loop & (transitions.pdfs >= 0)
    phones = np.where(
        starts[:, None], table[np.searchsorted(used, transitions.phones)], (NO_PHONE, 0)
    )
    return ints(np.column_stack([transitions.pdfs, phones])), tuple(names)


def begins_word(phones: Ints, positions: Ints) -> Bools:
    """Tell for each label, by its phone and position, whether it starts a word's first phone."""
    is_initial = np.isin(positions, (Position.INITIAL, Position.WHOLE))
    return np.asarray(is_initial & (phones != NO_PHONE))


def as_whole_words(labels: Ints) -> Ints:
    """If the phones are not position-dependent, mark each as a whole word.

    Word boundaries can then still be found in a system whose words are single phones.
    """
    whole = labels.copy()
    _, phones, positions = whole.T
    if not begins_word(phones, positions).any():
        positions[positions == Position.INTERNAL] = Position.WHOLE
    return whole


def phone_ids_of(transitions: Transitions, labels: Ints) -> tuple[PhoneIds, ...]:
    """Choose ids for each phone of a model. `labels` is the model's `label_table`.

    The ids of a state are those of its first pdf, so they give the phone but not its context.
    """
    leaving: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
    columns = (transitions.phones, transitions.states, transitions.targets)
    for number, (phone, state, target) in enumerate(np.column_stack(columns)[1:].tolist(), 1):
        leaving[phone, state].setdefault(target, number)
    found = []
    for phone in sorted({phone for phone, _ in leaving}):
        paths: dict[int, tuple[int, ...]] = {0: ()}
        for state in (queue := [0]):
            ids = leaving.get((phone, state), {})
            if EXIT in ids and state in ids:
                path = (*paths[state], ids[EXIT])
                _, name, position = labels[path[0]].tolist()
                found.append(PhoneIds(name, position, ids[state], path))
                break
            new = [target for target in ids if target not in paths]
            paths |= {target: (*paths[state], ids[target]) for target in new}
            queue += new
    return tuple(found)

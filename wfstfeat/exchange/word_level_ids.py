"""Transition ids that mark only words and pauses, for lattices that have no Kaldi model.

They are those of a small model, which is written beside the lattices. They are also the last two
ids of SIL and of SIL_S in the usual GMM model, whose silence has 18 transitions. So Kaldi's
lattice-align-words finds the same boundaries if it is given such a model.
"""

import numpy as np

from wfstfeat.arrays import Ints, ints
from wfstfeat.hmm.kaldi_ids import PhoneIds
from wfstfeat.hmm.phones import NO_PHONE, Position

# Each of the small model's phones has one state. Phone p loops by id 2p - 1, and ends by id 2p.
_PAUSE_PHONE, _WORD_PHONE = 9, 45
_PHONES = range(1, _WORD_PHONE + 1)

PAUSE = PhoneIds(0, Position.PAUSE, 2 * _PAUSE_PHONE - 1, (2 * _PAUSE_PHONE,))
WORD = PhoneIds(0, Position.WHOLE, 2 * _WORD_PHONE - 1, (2 * _WORD_PHONE,))


def are_word_level(ids: Ints) -> bool:
    return bool(np.isin(ids, (PAUSE.loop, *PAUSE.path, WORD.loop, *WORD.path)).all())


def word_level_labels() -> Ints:
    """For each id, a row of the phone that it begins and that phone's position."""
    labels = ints([(NO_PHONE, 0)] * (2 * _WORD_PHONE + 1))
    for phone, position, _, (first, *_) in (PAUSE, WORD):
        labels[first] = phone, position
    return labels


def model_text() -> str:
    """The small model, as a TransitionModel in Kaldi's text form."""
    return (
        "<TransitionModel>\n<Topology>\n<TopologyEntry>\n"
        f"<ForPhones> {' '.join(map(str, _PHONES))} </ForPhones>\n"
        "<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State>\n"
        "<State> 1 </State>\n</TopologyEntry>\n</Topology>\n"
        f"<Triples> {len(_PHONES)} {' '.join(f'{phone} 0 0' for phone in _PHONES)} </Triples>\n"
        f"<LogProbs> [ 0{' -0.693147' * 2 * len(_PHONES)} ] </LogProbs>\n</TransitionModel>\n"
    )


def word_boundary_text() -> str:
    return f"{_PAUSE_PHONE} nonword\n{_WORD_PHONE} singleton\n"

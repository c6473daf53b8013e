"""Moving the quiet edges of words into the pauses beside them.

Viterbi training from a flat start lets the outer state of a phone next to a pause learn silence.
Every model that is trained on those alignments would inherit that, so the labels are corrected by
the signal's energy.
"""

import numpy as np

from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.arrays import Bools, Floats, Ints, ints, offsets_of
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import SILENCE, Position

_BANDS = 5
_FLOOR_PERCENTILE = 10
_NEARBY_FRAMES = 30  # over which a pause's background and a word's peak are measured
# A frame is audible if one band is this far above the background, and this close to the peak.
_ABOVE_BACKGROUND_DB = 7.0
_BELOW_PEAK_DB = 33.0
# A sound that is parted from its word by this many quiet frames is a breath or a click. The gap at
# a word's end is longer, as it may be the closure of a stop.
_GAP_BEFORE_WORD, _GAP_AFTER_WORD = 4, 15


def _band_levels(features: Floats, mfcc: Mfcc) -> Floats:
    """Return frames x bands, in dB."""
    energies = np.exp(features[:, : mfcc.cepstra] @ np.linalg.pinv(mfcc.liftered_dct))
    bands = [part.mean(axis=1) for part in np.array_split(energies, _BANDS, axis=1)]
    return np.asarray(10 * np.log10(np.column_stack(bands)))


def _audible(speech: Floats, pause: Floats, floor: Floats, length: int) -> Bools:
    """For the first `length` frames of `speech`, whether each stands out from the pause."""
    background = (
        np.maximum(np.median(pause[:_NEARBY_FRAMES], axis=0), floor) if len(pause) else floor
    )
    peak = speech[: length + _NEARBY_FRAMES].max()
    threshold = np.maximum(background + _ABOVE_BACKGROUND_DB, peak - _BELOW_PEAK_DB)
    return np.asarray((speech[:length] > threshold).any(axis=1))


def _quiet_frames(is_audible: Bools, gap: int) -> int:
    """Count a phone's frames, from its outer edge, that come before its own sound."""
    heard = np.flatnonzero(is_audible)
    if not len(heard):
        return len(is_audible)
    after_gaps = heard[1:][np.diff(heard) > gap]
    return int(after_gaps[-1] if len(after_gaps) else heard[0])


def _shortened(units: Ints, n_frames: int) -> Ints:
    """Drop up to `n_frames` from the start of a phone. Each of its states keeps a frame."""
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    n_frames = min(n_frames, len(units) - len(starts))
    moved = np.maximum(starts, n_frames + np.arange(len(starts)))
    return np.repeat(units[starts], np.diff(moved, append=len(units)))


def with_tight_pauses(
    alignment: Alignment, features: Floats, mfcc: Mfcc, inventory: Inventory
) -> Alignment:
    """Give silence the quiet frames of each phone that is next to a pause, or to an end.

    The features must begin with cepstra whose mean has not been subtracted.
    """
    levels = _band_levels(features, mfcc)
    floor = np.percentile(levels, _FLOOR_PERCENTILE, axis=0)
    pause = ints([[SILENCE, SILENCE, Position.PAUSE, SILENCE]])
    _, pause_units = inventory.hmms(pause)
    # An empty pause at each end takes the frames of a word that has no pause there.
    contexts = np.concatenate([pause, alignment.contexts, pause])
    runs = np.split(alignment.units, [*alignment.starts, len(alignment.units)])
    is_pause = contexts[:, Context.PHONE] == SILENCE

    def trim_starts(runs: list[Ints], levels: Floats, is_pause: Bools, gap: int, unit: int) -> None:
        starts = offsets_of([len(run) for run in runs])
        for index in np.flatnonzero(is_pause[:-1] & ~is_pause[1:]) + 1:
            phone, before = runs[index], levels[starts[index - 1] : starts[index]][::-1]
            is_audible = _audible(levels[starts[index] :], before, floor, len(phone))
            runs[index] = _shortened(phone, _quiet_frames(is_audible, gap))
            gained = np.full(len(phone) - len(runs[index]), unit, np.int32)
            runs[index - 1] = np.append(runs[index - 1], gained)

    trim_starts(runs, levels, is_pause, _GAP_BEFORE_WORD, pause_units[-1])
    # The ends of words are the starts of the reversed utterance.
    runs = [run[::-1] for run in reversed(runs)]
    trim_starts(runs, levels[::-1], is_pause[::-1], _GAP_AFTER_WORD, pause_units[0])
    runs = [run[::-1] for run in reversed(runs)]

    lengths = ints([len(run) for run in runs])
    kept = contexts[lengths > 0]
    starts = offsets_of(lengths[lengths > 0])[:-1]
    phones, positions = kept[:, Context.PHONE], kept[:, Context.POSITION]
    return Alignment.of_phones(np.concatenate(runs), starts, phones, positions)

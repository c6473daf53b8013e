"""A Kaldi GMM system as a model and a graph of ours."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wfstfeat.arrays import Ints, gather_runs, in_range, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.features.front_end import FrontEnd
from wfstfeat.features.mfcc import Mfcc
from wfstfeat.formats.container import damage_reported
from wfstfeat.formats.files import read_lines
from wfstfeat.formats.kaldi_model import Transitions, read_kaldi_gmm
from wfstfeat.formats.openfst import Fst, read_fst
from wfstfeat.formats.tables import read_symbols
from wfstfeat.graph.graph import NO_PHONE, Graph, Label
from wfstfeat.hmm.phones import Position
from wfstfeat.model import Model
from wfstfeat.scorers.gmm import Gmm

log = logging.getLogger(__name__)

_SUFFIXES = {
    "_B": Position.INITIAL,
    "_I": Position.INTERNAL,
    "_E": Position.FINAL,
    "_S": Position.WHOLE,
}

_MFCC_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "sample-frequency": ("sample_rate", lambda text: int(float(text))),
    "frame-length": ("frame_seconds", lambda text: float(text) / 1000),
    "frame-shift": ("shift_seconds", lambda text: float(text) / 1000),
    "num-ceps": ("cepstra", int),
    "num-mel-bins": ("mel_bins", int),
    "low-freq": ("low_hertz", float),
    "high-freq": ("high_hertz", float),
    "preemphasis-coefficient": ("preemphasis", float),
    "cepstral-lifter": ("lifter", float),
    "use-energy": ("use_energy", lambda text: {"": True, "true": True, "false": False}[text]),
    "dither": ("dither", float),
}


def read_mfcc_config(path: Path) -> Mfcc:
    """Kaldi's mfcc.conf. Options that it leaves out have Kaldi's defaults."""
    options: dict[str, Any] = {"use_energy": True, "dither": 1.0}
    for number, line in read_lines(path):
        name, _, value = line.partition("#")[0].strip().removeprefix("--").partition("=")
        if name in ("", "allow-downsample", "allow-upsample", "allow_downsample"):
            continue
        try:
            field, convert = _MFCC_OPTIONS[name.replace("_", "-")]
            options[field] = convert(value.strip().lower())
        except (KeyError, ValueError):
            raise WfstfeatError(
                f"{path}:{number}: {line} is not supported; "
                "leave out --mfcc-config, and decode Kaldi's own features"
            ) from None
    with damage_reported(path):
        return Mfcc(**options)


def _label_table(transitions: Transitions, path: Path) -> tuple[Ints, tuple[str, ...]]:
    """Our label for each transition id, and the phones without their position suffixes."""
    symbols = read_symbols(path)
    used = sorted(set(transitions.phones[1:].tolist()))
    if missing := [phone for phone in used if phone not in symbols]:
        raise WfstfeatError(f"{path}: has no phone {missing[0]}; give the model's own phones.txt")
    has_positions = any(symbols[phone].endswith(("_B", "_S")) for phone in used)
    names: dict[str, int] = {}
    table = np.zeros((used[-1] + 1, 2), np.int32)
    for phone in used:
        name = symbols[phone]
        if has_positions and name[-2:] in _SUFFIXES:
            name, position = name[:-2], _SUFFIXES[name[-2:]]
        else:
            is_pause = has_positions or name.lower() == "sil"
            position = Position.PAUSE if is_pause else Position.INTERNAL
        table[phone] = names.setdefault(name, len(names)), position
    # Kaldi puts a state's self-loops after the transition that leaves it.
    starts = (transitions.states == 0) & (transitions.is_self_loop == 0) & (transitions.pdfs >= 0)
    phones = np.where(starts[:, None], table[transitions.phones], (NO_PHONE, 0))
    return ints(np.column_stack([transitions.pdfs, phones])), tuple(names)


def _marks_words(fst: Fst, labels: Ints) -> bool:
    """Whether word labels and word-initial phones are equally many on every path.

    They are if the labels' lead is the same on all paths to a state, and zero at the ends.
    """
    is_initial = np.isin(labels[:, Label.POSITION], (Position.INITIAL, Position.WHOLE))
    change = ints(fst.outputs != 0) - (is_initial & (labels[:, Label.PHONE] >= 0))[fst.inputs]
    offsets = offsets_of(np.bincount(fst.sources, minlength=fst.n_states))  # arcs come sorted
    lead, seen = np.zeros(fst.n_states, np.int32), np.zeros(fst.n_states, bool)
    frontier = ints([fst.start])
    while len(frontier):
        seen[frontier] = True
        arcs, _ = gather_runs(offsets, frontier)
        arcs = arcs[~seen[fst.targets[arcs]]]
        lead[fst.targets[arcs]] = lead[fst.sources[arcs]] + change[arcs]
        frontier = np.unique(fst.targets[arcs])
    agrees = (lead[fst.sources] + change == lead[fst.targets]) | ~seen[fst.sources]
    return bool(agrees.all() and not lead[fst.final_costs < np.inf].any())


def _has_leading_loops(fst: Fst, transitions: Transitions) -> bool:
    """Whether a path can begin with a self-loop, as in a graph made with --reorder=false."""
    states = ints([fst.start])
    while True:
        leaving = np.isin(fst.sources, states)
        closure = np.union1d(states, fst.targets[leaving & (fst.inputs == 0)])
        if len(closure) == len(states):
            return bool(transitions.is_self_loop[fst.inputs[leaving]].any())
        states = closure


def _read_words(path: Path, fst: Fst, fst_path: Path) -> tuple[Ints, tuple[str, ...]]:
    """The graph's output labels, numbered afresh, and their words."""
    symbols = {0: "<eps>"} | read_symbols(path)
    used = np.union1d(fst.outputs, [0])
    if missing := [word for word in used.tolist() if word not in symbols]:
        raise WfstfeatError(f"{path}: has no word {missing[0]}; give the words.txt of {fst_path}")
    return ints(np.searchsorted(used, fst.outputs)), tuple(symbols[word] for word in used.tolist())


def import_kaldi(
    model_path: Path, fst_path: Path, words_path: Path, phones_path: Path, mfcc: Mfcc
) -> tuple[Model, Graph]:
    """The model gets a front end if its dimension is that of `mfcc` with two deltas."""
    kaldi = read_kaldi_gmm(model_path)
    transitions = kaldi.transitions
    with damage_reported(model_path):
        scorer = Gmm(kaldi.offsets, kaldi.weights, kaldi.means, kaldi.variances)
    fst = read_fst(fst_path)
    if fst.start < 0:
        raise WfstfeatError(f"{fst_path}: is empty; build it again")
    if not in_range(fst.inputs, 0, len(transitions.pdfs)):
        raise WfstfeatError(
            f"{fst_path}: uses transition {fst.inputs.max()}, and {model_path} has "
            f"{len(transitions.pdfs) - 1}; give the HCLG.fst built for this model"
        )
    labels, phones = _label_table(transitions, phones_path)
    outputs, words = _read_words(words_path, fst, fst_path)
    marks_words = _marks_words(fst, labels)
    if not marks_words or _has_leading_loops(fst, transitions):
        log.warning(
            f"{fst_path}: its phones do not mark where words begin, so times are approximate"
        )

    fingerprint = hashlib.sha256(labels.tobytes()).hexdigest()[:16]
    graph = Graph.from_fst(
        replace(fst, outputs=outputs),
        np.column_stack([np.zeros_like(fst.costs), fst.costs]),
        np.column_stack([np.zeros_like(fst.final_costs), fst.final_costs]),
        fingerprint=fingerprint,
        n_units=scorer.n_units,
        words=words,
        phones=phones,
        weights={"am": 1 / 12, "graph": 1.0, "words": 0.0},
        marks_words=marks_words,
        labels=labels,
        name=str(fst_path),
    )
    front_end = FrontEnd(mfcc)
    return Model(
        front_end if front_end.dims == scorer.dims else None, scorer, None, fingerprint
    ), graph

"""Importing a Kaldi GMM system as a wfstfeat model and graph."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Ints, gather_runs, in_range, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_model import KALDI_WEIGHTS, Transitions, read_kaldi_gmm
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.graph.graph import Graph, Label, cost_columns
from wfstfeat.hmm.kaldi_phones import as_whole_words, begins_word, label_table

log = logging.getLogger(__name__)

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
    """Read Kaldi's mfcc.conf. Options that the file leaves out have Kaldi's defaults."""
    options: dict[str, Any] = {"use_energy": True, "dither": 1.0}
    for number, line in read_lines(path):
        name, _, value = line.partition("#")[0].strip().removeprefix("--").partition("=")
        if name in ("", "allow-downsample", "allow-upsample", "allow_downsample"):
            continue
        try:
            field, convert = _MFCC_OPTIONS[name.replace("_", "-")]
            options[field] = convert(value.strip().lower())
        except (KeyError, ValueError, OverflowError):
            raise WfstfeatError(
                f"{path}:{number}: {line} is not supported; "
                "leave out --mfcc-config, and decode Kaldi's own features"
            ) from None
    with damage_reported(path):
        return Mfcc(**options)


def _marks_words(fst: Fst, labels: Ints) -> bool:
    """Tell whether every path has as many word labels as word-initial phones.

    A state's lead is the number of word labels minus the number of word-initial phones on a path to
    the state. The counts agree if the lead is the same on all paths, and is zero at final states.
    """
    is_initial = begins_word(labels[:, Label.PHONE], labels[:, Label.POSITION])
    change = ints(fst.outputs != 0) - is_initial[fst.inputs]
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


def _used_words(
    symbols: dict[int, str], path: Path, fst: Fst, fst_path: Path
) -> tuple[Ints, tuple[str, ...]]:
    """Renumber the output labels without gaps, and return them with their words."""
    symbols = {0: "<eps>"} | symbols
    used = np.union1d(fst.outputs, [0])
    if missing := [word for word in used.tolist() if word not in symbols]:
        raise WfstfeatError(f"{path}: has no word {missing[0]}; give the words.txt of {fst_path}")
    return ints(np.searchsorted(used, fst.outputs)), tuple(symbols[word] for word in used.tolist())


def import_kaldi(
    model_path: Path, fst_path: Path, words_path: Path, phones_path: Path, mfcc: Mfcc
) -> tuple[Model, Graph]:
    """Convert Kaldi's final.mdl and HCLG.fst.

    The model gets a front end only if its dimension is that of `mfcc` with deltas and delta-deltas.
    """
    kaldi = read_kaldi_gmm(model_path)
    transitions = kaldi.transitions
    with damage_reported(model_path):
        scorer = Gmm(kaldi.offsets, kaldi.weights, kaldi.means, kaldi.variances)
    symbols = read_symbols(words_path)
    fst = read_fst(fst_path, symbols)
    if fst.start < 0:
        raise WfstfeatError(f"{fst_path}: is empty; build it again")
    if not in_range(fst.inputs, 0, len(transitions.pdfs)):
        raise WfstfeatError(
            f"{fst_path}: uses transition {fst.inputs.max()}, and {model_path} has "
            f"{len(transitions.pdfs) - 1}; give the HCLG.fst built for this model"
        )
    labels, phones = label_table(transitions, phones_path)
    outputs, words = _used_words(fst.output_symbols | symbols, words_path, fst, fst_path)
    whole_word_labels = as_whole_words(labels)
    marks_words = _marks_words(fst, whole_word_labels)
    if marks_words:
        labels = whole_word_labels
    if not marks_words or _has_leading_loops(fst, transitions):
        log.warning(
            f"{fst_path}: its phones do not mark where words begin, so times are approximate"
        )

    fingerprint = hashlib.sha256(labels.tobytes()).hexdigest()[:16]
    graph = Graph.from_fst(
        replace(fst, outputs=outputs),
        cost_columns(KALDI_WEIGHTS, len(fst.costs), graph=fst.costs),
        cost_columns(KALDI_WEIGHTS, fst.n_states, graph=fst.final_costs),
        fingerprint=fingerprint,
        n_units=scorer.n_units,
        words=words,
        phones=phones,
        weights=KALDI_WEIGHTS,
        marks_words=marks_words,
        labels=labels,
        name=str(fst_path),
    )
    front_end = FrontEnd(mfcc)
    model = Model(front_end if front_end.dims == scorer.dims else None, scorer, None, fingerprint)
    return model, graph

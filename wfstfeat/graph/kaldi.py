"""Importing a Kaldi system as a graph and, if it is a GMM, a model."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat.acoustics.features.adaptation import Adaptation
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.kaldi import read_front_end, read_mfcc_config
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Ints, floats, gather_runs, in_range, ints, offsets_of
from wfstfeat.errors import WfstfeatError, message_of
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_model import (
    KALDI_WEIGHTS,
    KaldiGmm,
    Transitions,
    read_kaldi_gmm,
    read_kaldi_model,
)
from wfstfeat.formats.toolkits.kaldi_options import SystemFolder
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.graph.graph import Graph, Label, cost_columns
from wfstfeat.hmm.kaldi_phones import as_whole_words, begins_word, label_table, phone_ids_of
from wfstfeat.hmm.phones import Position

log = logging.getLogger(__name__)

# The acoustic scales of steps/nnet3/decode.sh, and of the chain recipes.
_NETWORK_SCALE, _CHAIN_SCALE = 0.1, 1.0
_PAUSE_WEIGHT = 0.01  # for fMLLR, as in steps/decode_fmllr.sh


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
) -> tuple[Ints, dict[int, str]]:
    """Renumber the output labels without gaps. Return them, and the words by their old labels."""
    symbols = {0: "<eps>"} | symbols
    used = np.union1d(fst.outputs, [0])
    if missing := [word for word in used.tolist() if word not in symbols]:
        raise WfstfeatError(f"{path}: has no word {missing[0]}; give the words.txt of {fst_path}")
    return ints(np.searchsorted(used, fst.outputs)), {word: symbols[word] for word in used.tolist()}


def _import_graph(
    transitions: Transitions, model_path: Path, fst_path: Path, words_path: Path, phones_path: Path
) -> Graph:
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
    return Graph.from_fst(
        replace(fst, outputs=outputs),
        cost_columns(KALDI_WEIGHTS, len(fst.costs), graph=fst.costs),
        cost_columns(KALDI_WEIGHTS, fst.n_states, graph=fst.final_costs),
        fingerprint=hashlib.sha256(labels.tobytes()).hexdigest()[:16],
        n_units=transitions.n_pdfs,
        words=tuple(words.values()),
        phones=phones,
        weights=KALDI_WEIGHTS,
        marks_words=marks_words,
        labels=labels,
        kaldi_ids=phone_ids_of(transitions, labels) if marks_words else (),
        kaldi_words=tuple(words),
        name=str(fst_path),
    )


def _for_network(graph: Graph, transitions: Transitions, model: Path, config: Path | None) -> Graph:
    """Give the graph the acoustic scale and the frame shift of a network's scores."""
    folder, is_chain = SystemFolder.of(model), transitions.has_chain_topology
    scale, shift = _CHAIN_SCALE if is_chain else _NETWORK_SCALE, folder.frame_shift(config)
    if is_chain and not folder.states_frame_shift():
        log.warning(
            f"{model}: is a chain model with no frame_subsampling_factor beside it, so frames "
            f"count {shift:g} s; put that file there, or give `decode` its --frame-shift"
        )
    factor = folder.subsampling_factor() or 1
    options = [] if is_chain else ["--use-priors=true"]
    options += [f"--frame-subsampling-factor={factor}"] if factor > 1 else []
    log.info(
        f"{model}: is no GMM, so only the graph is written, with am={scale:g} and a frame every "
        f"{shift:g} s; decode the scores from `{' '.join(['nnet3-compute', *options])}`"
    )
    return replace(graph, weights=graph.weights | {"am": scale}, frame_shift=shift)


def _scorer(gmm: KaldiGmm, path: Path) -> Gmm:
    with damage_reported(path):
        return Gmm(gmm.offsets, gmm.weights, gmm.means, gmm.variances)


def _adaptation(
    first_pass: Path, scorer: Gmm, transitions: Transitions, graph: Graph
) -> Adaptation:
    """The fMLLR step of a SAT system, whose first pass scores with final.alimdl."""
    from wfstfeat.graph.state_bigram import state_bigram_of

    unadapted = _scorer(read_kaldi_gmm(first_pass), first_pass)
    if (unadapted.n_units, unadapted.dims) != (scorer.n_units, scorer.dims):
        raise WfstfeatError(f"{first_pass}: has other states or dimensions than the model")
    pauses = transitions.phones[graph.labels[:, Label.POSITION] == Position.PAUSE]
    weights = np.ones(scorer.n_units)
    weights[transitions.pdfs[np.isin(transitions.phones, pauses)]] = _PAUSE_WEIGHT
    return Adaptation(unadapted, scorer, state_bigram_of(graph), floats(weights))


def _front_end(
    model: Path, config: Path | None, scorer: Gmm, transitions: Transitions, graph: Graph
) -> FrontEnd | None:
    """Read the front end from the system's files, and say what was found."""
    folder = SystemFolder.of(model)
    found = config or folder.mfcc_config()
    first_pass = None if model.suffix == ".alimdl" else folder.find("final.alimdl")
    try:
        front_end = read_front_end(folder, found, scorer.dims)
        if first_pass:
            front_end = front_end.followed_by(_adaptation(first_pass, scorer, transitions, graph))
    except (WfstfeatError, OSError) as error:
        log.warning(f"{message_of(error)}; the model decodes Kaldi's features, but no audio")
        return None
    if not found:
        log.warning(
            f"{model}: has no mfcc.conf beside it or in its recipe's conf; unless its features are "
            "16 kHz MFCCs with --use-energy=false, give their --mfcc-config"
        )
    elif not config and (plp := found.with_name("plp.conf")).exists():
        log.warning(f"{plp}: is not read; if the model is for PLPs, decode Kaldi's own features")
    elif not config:
        log.info(f"{found}: gives the model's MFCCs")
    if first_pass:
        log.info(f"{first_pass}: marks a SAT system, so the model adapts to each speaker by fMLLR")
    return front_end


def import_kaldi(
    model_path: Path, fst_path: Path, words_path: Path, phones_path: Path, mfcc_config: Path | None
) -> tuple[Model | None, Graph]:
    """Convert Kaldi's final.mdl and HCLG.fst. Of a network, only the graph is converted."""
    transitions, gmm = read_kaldi_model(model_path)
    if gmm and mfcc_config:  # A file that was named must be usable.
        try:
            read_mfcc_config(mfcc_config)
        except WfstfeatError as error:
            raise WfstfeatError(
                f"{error}; correct it, or leave out --mfcc-config and decode Kaldi's own features"
            ) from None
    graph = _import_graph(transitions, model_path, fst_path, words_path, phones_path)
    if not gmm:
        return None, _for_network(graph, transitions, model_path, mfcc_config)
    scorer = _scorer(gmm, model_path)
    graph = replace(graph, n_units=scorer.n_units)
    front_end = _front_end(model_path, mfcc_config, scorer, transitions, graph)
    return Model(front_end, scorer, None, graph.fingerprint), graph

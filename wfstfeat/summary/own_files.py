"""Figures of models, graphs, lattices and pronunciation rules."""

from pathlib import Path

from wfstfeat.acoustics.features.chain import Branches
from wfstfeat.acoustics.features.steps import Selection, Step
from wfstfeat.acoustics.features.tdnn import Hidden
from wfstfeat.acoustics.model import Model
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.kinds import lattice_kind
from wfstfeat.formats.language.letter_rules import LetterRules
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.operations import Density

Summary = dict[str, object]


def _step(step: Step) -> str:
    if isinstance(step, Branches):
        return " + ".join(f"({', '.join(map(_step, one.steps))})" for one in step.branches)
    return f"selection of {' '.join(step.names)}" if isinstance(step, Selection) else step.kind


def model(path: Path) -> Summary:
    model = Model.load(path)
    summary: Summary = {"scorer": model.scorer.kind, "states": model.scorer.n_units}
    summary |= model.scorer.summary() | {"dimensions": model.scorer.dims}
    if front_end := model.front_end:
        stages = [" and ".join(map(str, front_end.analyses)), *map(_step, front_end.steps)]
        summary["features"] = ", ".join(stages)
        summary["normalization"] = front_end.normalization
        if front_end.normalizes_variance:
            summary["normalizes_variance"] = True
        summary["sample_rate"] = front_end.mfcc.sample_rate
        if detectors := model.detectors or front_end.detectors:
            summary["frame_accuracy"] = detectors.accuracies
        if isinstance(own := summary.get("parameters"), int):
            networks = [step.network for step in front_end.steps if isinstance(step, Hidden)]
            networks += detectors.networks if detectors else ()
            summary["parameters"] = own + sum(network.size for network in networks)
    if model.inventory:
        summary["phones"] = " ".join(model.inventory.phones)
    return summary | {"fingerprint": model.fingerprint}


def graph(path: Path) -> Summary:
    graph = Graph.load(path)
    graph.check_arcs()
    summary: Summary = {"topology": "hmm" if graph.blank < 0 else "ctc"}
    if graph.blank >= 0:
        summary |= {"tokens": graph.n_units, "blank": graph.token_name(graph.blank)}
    if graph.frame_shift:
        summary["frame_shift"] = graph.frame_shift
    if graph.speller:
        return summary | {"words": "any, by a model of tokens", "columns": graph.weights}
    return summary | {
        "states": graph.n_states,
        "arcs": graph.n_arcs,
        "words": len(graph.words) - 1,
        "columns": graph.weights,
        "word_times": "exact" if graph.marks_words else "approximate",
        "fingerprint": graph.fingerprint,
    }


def lattices(path: Path) -> Summary:
    archive = open_lattices([path], Foreign())
    density = Density.of(archive)
    return {
        "format": "several files"
        if path.is_dir()
        else "wfstfeat"
        if kind_of(path)
        else lattice_kind(path),
        "word_times": archive.schema.word_times,
        "utterances": density.lattices,
        "partial": density.partial,
        "seconds": round(density.frames * archive.schema.frame_shift, 2),
        **density.figures(),
        "columns": archive.schema.weights,
    }


def pronunciations(path: Path) -> Summary:
    rules = LetterRules.load(path)
    sizes = {"words_learned": len(rules.learned), "rules": len(rules.branches)}
    return sizes | {"letters": rules.alphabet, "phones": " ".join(rules.phones())}

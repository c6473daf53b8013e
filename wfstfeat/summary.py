"""What a file holds, in a few figures."""

from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.features.chain import Branches
from wfstfeat.features.steps import Selection, Step
from wfstfeat.features.tdnn import Hidden
from wfstfeat.formats.audio import AUDIO_SUFFIXES, read_audio, sample_rate_of
from wfstfeat.formats.container import VERSIONS, kind_of
from wfstfeat.formats.data_dir import read_data_dir
from wfstfeat.formats.letter_rules import LetterRules
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import Density
from wfstfeat.model import Model

Summary = dict[str, object]


def _step(step: Step) -> str:
    if isinstance(step, Branches):
        return " + ".join(f"({', '.join(map(_step, one.steps))})" for one in step.branches)
    return f"selection of {' '.join(step.names)}" if isinstance(step, Selection) else step.kind


def _model(path: Path) -> Summary:
    model = Model.load(path)
    summary: Summary = {"scorer": model.scorer.kind, "states": model.scorer.n_units}
    summary |= model.scorer.summary() | {"dimensions": model.scorer.dims}
    if front_end := model.front_end:
        stages = [" and ".join(map(str, front_end.analyses)), *map(_step, front_end.steps)]
        summary["features"] = ", ".join(stages)
        summary["normalization"] = front_end.normalization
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


def _graph(path: Path) -> Summary:
    graph = Graph.load(path)
    return {
        "topology": "hmm" if graph.blank < 0 else "ctc",
        "states": graph.n_states,
        "arcs": graph.n_arcs,
        "words": len(graph.words) - 1,
        "columns": graph.weights,
        "word_times": "exact" if graph.marks_words else "approximate",
        "fingerprint": graph.fingerprint,
    }


def _lattices(path: Path) -> Summary:
    archive = LatticeArchive(path)
    density = Density.of(archive)
    return {
        "utterances": density.lattices,
        "partial": density.partial,
        "seconds": round(density.frames * archive.schema.frame_shift, 2),
        **density.figures(),
        "columns": archive.schema.weights,
    }


def _pronunciations(path: Path) -> Summary:
    rules = LetterRules.load(path)
    sizes = {"words_learned": len(rules.learned), "rules": len(rules.branches)}
    return sizes | {"letters": rules.alphabet, "phones": " ".join(rules.phones())}


def summarize(path: Path) -> Summary:
    if path.is_dir():
        utterances = read_data_dir(path)
        speakers = {utterance.speaker for utterance in utterances}
        return {"kind": "data directory", "utterances": len(utterances), "speakers": len(speakers)}
    kind = kind_of(path)
    if kind in VERSIONS:
        summarizers = {
            "model": _model,
            "graph": _graph,
            "lattices": _lattices,
            "pronunciations": _pronunciations,
        }
        return {"kind": kind} | summarizers[kind](path)
    if path.suffix.lower() in AUDIO_SUFFIXES:
        rate = sample_rate_of(path)
        seconds = len(read_audio(path, rate)) / rate
        return {"kind": "audio", "sample_rate": rate, "seconds": round(seconds, 2)}
    raise WfstfeatError(f"{path}: is not a model, a graph, a lattice archive or a recording")

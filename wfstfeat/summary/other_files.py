"""Figures of the files that users bring. Each is read as a command would, with the same errors."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from wfstfeat.errors import some_of
from wfstfeat.failures import surviving
from wfstfeat.formats.language.arpa import ArpaReader
from wfstfeat.formats.language.feature_table import read_feature_table
from wfstfeat.formats.language.jsgf import read_jsgf
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.language.tokens import read_token_names
from wfstfeat.formats.speech.audio import FULL_SCALE, audio_blocks, open_audio
from wfstfeat.formats.speech.data_dir import (
    Utterance,
    id_of,
    read_data_dir,
    read_script,
    read_segments,
    read_transcribed,
)
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.speech.matrices import index_stored, read_stored
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.storage.files import head_of, open_input, read_lines
from wfstfeat.formats.storage.weights import read_weights
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_model import read_kaldi_model
from wfstfeat.formats.transcripts.ctm import Ctm
from wfstfeat.formats.transcripts.segments import Segmented
from wfstfeat.formats.transcripts.tables import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    Transcripts,
    read_symbols,
    read_table,
)
from wfstfeat.formats.transcripts.textgrid import is_textgrid, parse_textgrid
from wfstfeat.formats.transcripts.word_files import read_word_file
from wfstfeat.ngram.model import open_language_model
from wfstfeat.summary.own_files import Summary


def audio(path: Path) -> Summary:
    sound = Sound(path, content=None if path.is_file() else head_of(path, -1))
    with open_audio(sound) as file:
        rate, layout = file.samplerate, {"coding": file.subtype, "channels": file.channels}
    blocks = [(len(block), abs(block).max(initial=0)) for block in audio_blocks(sound, rate)]
    seconds = sum(size for size, _ in blocks) / rate
    peak = max(peak for _, peak in blocks) / FULL_SCALE
    return layout | {
        "sample_rate": rate,
        "seconds": round(seconds, 2),
        "peak": round(float(peak), 3),
    }


def _speech(utterances: list[Utterance]) -> Summary:
    for _ in surviving(Utterance.check, utterances, id_of):
        pass
    recordings, speakers = (
        {getattr(u, name) for u in utterances} for name in ("recording", "speaker")
    )
    return {"utterances": len(utterances), "recordings": len(recordings), "speakers": len(speakers)}


def data_directory(path: Path) -> Summary:
    if not (path / "text").exists():
        return _speech(read_data_dir(path))
    utterances, transcripts = read_transcribed(path)
    return _speech(utterances) | {"words": sum(map(len, transcripts))}


def script(path: Path) -> Summary:
    return {"entries": _speech(read_script(path))["utterances"]}


def recordings(path: Path) -> Summary:
    return {"recordings": _speech(find_utterances([path]))["recordings"]}


def segments(path: Path) -> Summary:
    spans = read_segments(path).values()
    return {"utterances": len(spans), "recordings": len({span.recording for span in spans})}


def speakers(path: Path) -> Summary:
    names = [name for _, name in read_table(path).values()]
    return {"utterances": len(names), "speakers": len(set(names))}


def matrices(path: Path) -> Summary:
    places = [place for _, place in index_stored(path)]
    shapes, n_odd = [], 0
    for place in places:
        shapes.append((matrix := read_stored(path, place)).shape)
        n_odd += int(np.count_nonzero(~(matrix < np.inf)))
    return {
        "matrices": len(shapes),
        "frames": sum(rows for rows, _ in shapes),
        "columns": some_of(map(str, sorted({columns for _, columns in shapes}))),
        "values_not_numbers": n_odd,
    }


def kaldi_model(path: Path) -> Summary:
    transitions, gmm = read_kaldi_model(path)
    summary: Summary = {"phones": len(set(transitions.phones[1:].tolist()))}
    summary |= {"states": int(transitions.pdfs.max()) + 1, "transitions": len(transitions.pdfs) - 1}
    if gmm is None:
        return summary
    gaussians, dimensions = gmm.means.shape
    return summary | {"gaussians": gaussians, "dimensions": dimensions}


def fst(path: Path) -> Summary:
    found = read_fst(path)
    return {
        "type": "acceptor" if np.array_equal(found.inputs, found.outputs) else "transducer",
        "states": found.n_states,
        "arcs": len(found.targets),
        "final_states": int((found.final_costs < np.inf).sum()),
        "symbols": len(found.output_symbols),
    }


def _ngrams(vocabulary: Sequence[str], counts: Iterable[int]) -> Summary:
    marks = {SENTENCE_START, SENTENCE_END, UNKNOWN_WORD} & set(map(str.lower, vocabulary))
    by_order = {f"{n}-grams": count for n, count in enumerate(counts, 1)}
    words = {"words": len(vocabulary) - len(marks), "marks": " ".join(sorted(marks)) or "none"}
    return {"order": len(by_order), **words, **by_order}


def arpa(path: Path) -> Summary:
    counts: Counter[int] = Counter()
    with open_input(path) as file:
        reader = ArpaReader(path, file)
        for block in reader.blocks():
            counts[block.words.shape[1]] += len(block.words)
    return _ngrams(reader.vocabulary(), counts.values())


def binary_language_model(path: Path) -> Summary:
    model = open_language_model(path)
    words = [model.vocabulary[word] for word in np.flatnonzero(model.unigram_costs < np.inf)]
    return {"layout": model.layout} | _ngrams(words, model.counts)


def jsgf(path: Path) -> Summary:
    acceptor = read_jsgf(path)
    words = list(acceptor.output_symbols.values())[1:]
    return {"words": len(words), "examples": some_of(words), "states": acceptor.n_states}


def lexicon(path: Path) -> Summary:
    found = read_lexicon(path)
    variants = [variant for entry in found.entries.values() for variant in entry]
    return {
        "words": len(found.entries),
        "pronunciations": len(variants),
        "has_probabilities": any(variant.cost for variant in variants),
        "examples": some_of(found.entries),
        "phones": " ".join(found.phones()),
    }


def _segmented(file: Segmented) -> Summary:
    ctm = file.ctm()
    summary: Summary = {"format": file.format, "recordings": len({t.recording for t in ctm.tracks})}
    if (n_channels := len({track.channel for track in ctm.tracks})) > 1:
        summary["channels"] = n_channels
    if speakers := {segment.speaker for segment in file.segments} - {""}:
        summary["speakers"] = len(speakers)
    return summary | {
        "segments": len(file.segments),
        "words": len(ctm.words),
        "times": "none" if not file.has_times else "words" if file.has_word_times else "segments",
        "has_confidences": not all(map(math.isnan, ctm.confidences)),
    }


def words(path: Path) -> Summary:
    file = read_word_file(path)
    if isinstance(file, Segmented):
        return _segmented(file)
    if isinstance(file, Transcripts):
        count = sum(len(text.split()) for _, text in file.lines.values())
        return {
            "format": "trn" if file.is_trn else "text",
            "utterances": len(file.lines),
            "words": count,
        }
    if isinstance(file, Ctm):
        ctm = file.first_alternatives()
        has_confidences = not all(map(math.isnan, ctm.confidences))
        summary: Summary = {"format": "ctm", "recordings": len({name for name, _ in ctm.tracks})}
        summary |= {"words": len(ctm.words), "has_confidences": has_confidences}
    else:
        summary = {"format": "stm", "recordings": len({turn.track.recording for turn in file})}
        summary |= {"segments": len(file), "speakers": len({turn.speaker for turn in file})}
        summary["words"] = sum(len(turn.text.split()) for turn in file if not turn.is_ignored)
    if path.is_dir():
        return summary | {"format": "textgrid"}
    if is_textgrid(next(read_lines(path), (0, ""))[1]):
        tiers = ", ".join(parse_textgrid(path, read_lines(path)))
        return summary | {"format": "textgrid", "tiers": tiers}
    return summary


def text(path: Path) -> Summary:
    counts, n_lines = Counter[str](), 0
    for _, line in read_lines(path):
        counts.update(line.split())
        n_lines += 1
    return {"lines": n_lines, "words": counts.total(), "distinct_words": len(counts)}


def subtitles(path: Path) -> Summary:
    return {"cues": sum("-->" in line for _, line in read_lines(path))} | words(path)


def symbols(path: Path) -> Summary:
    table = read_symbols(path)
    return {"symbols": len(table), "examples": some_of(table.values())}


def tokens(path: Path) -> Summary:
    names = read_token_names(path)
    return {"tokens": len(names), "examples": some_of(names)}


def weights(path: Path) -> Summary:
    return {"weights": read_weights(path)}


def feature_table(path: Path) -> Summary:
    table = read_feature_table(path)
    return {"phones": len(table.rows), "features": " ".join(table.values)}

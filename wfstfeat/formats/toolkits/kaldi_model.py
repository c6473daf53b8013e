"""Kaldi's binary models: a TransitionModel, followed in a GMM model by an AmDiagGmm."""

import logging
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.formats.storage.files import open_input

log = logging.getLogger(__name__)

KALDI_WEIGHTS = {"am": 1 / 12, "graph": 1.0, "words": 0.0}  # as in Kaldi's recipes
KALDI_MODEL_MAGIC = b"\0B<TransitionModel> "

_MAX_REPAIRED_BYTES = 1 << 17
_MIXTURE_END = b"</DiagGMM> "
_MIXTURE_FIELDS = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")


@dataclass(frozen=True)
class Transitions:
    """What each transition id stands for. Ids count from 1, so entry 0 is a placeholder."""

    pdfs: Ints
    phones: Ints
    states: Ints  # of the phone's HMM; the transition leaves this one
    is_self_loop: Ints


@dataclass(frozen=True)
class KaldiGmm:
    transitions: Transitions
    offsets: Ints  # pdf p owns Gaussians offsets[p] to offsets[p + 1]
    weights: Floats
    means: Floats
    variances: Floats


class _Mixture(NamedTuple):
    weights: Doubles
    means: Doubles
    variances: Doubles
    gconsts: Doubles  # the log normalisers that Kaldi derives from the other fields


class _Reader:
    """Tokens end in a space, and a number follows a byte that gives its size."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data, self.position = data, position

    def token(self) -> str:
        end = self.data.find(b" ", self.position, self.position + 64)
        require(end > 0, f"no token at byte {self.position}")
        token, self.position = self.data[self.position : end], end + 1
        return token.decode("ascii", "replace")

    def expect(self, *tokens: str) -> None:
        for token in tokens:
            require(self.token() == token, f"no {token} before byte {self.position}")

    def array(self, dtype: str, count: int) -> NDArray[Any]:
        size = count * np.dtype(dtype).itemsize
        require(0 <= size <= len(self.data) - self.position, "it ends too soon")
        self.position += size
        return np.frombuffer(self.data, dtype, count, self.position - size)

    def integer(self) -> int:
        size, value = struct.unpack("<bi", self.array("u1", 5).tobytes())
        require(size == 4, f"no integer before byte {self.position}")
        return int(value)

    def skip_real(self) -> None:
        self.array("u1", int(self.array("u1", 1)[0]))

    def reals(self) -> NDArray[np.float64]:
        kind = self.token()
        require(kind in ("FV", "DV", "FM", "DM"), f"no matrix before byte {self.position}")
        shape = [self.integer() for _ in range(1 if kind[1] == "V" else 2)]
        values = self.array("<f4" if kind[0] == "F" else "<f8", int(np.prod(shape)))
        return values.reshape(shape).astype(np.float64)


def _read_topology(reader: _Reader) -> dict[int, list[list[int]]]:
    """For each phone and HMM state, the states that its transitions lead to."""
    reader.expect("<Topology>")
    phones = reader.array("<i4", reader.integer())
    entry_of_phone = reader.array("<i4", reader.integer())
    n_entries = reader.integer()
    pdf_classes_per_state = 1
    if n_entries == -1:  # self-loops have pdfs of their own
        n_entries, pdf_classes_per_state = reader.integer(), 2
    entries = []
    for _ in range(n_entries):
        entry: list[list[int]] = []
        for _ in range(reader.integer()):
            for _ in range(pdf_classes_per_state):
                reader.integer()
            entry.append([])
            for _ in range(reader.integer()):
                entry[-1].append(reader.integer())
                reader.skip_real()
        entries.append(entry)
    reader.expect("</Topology>")
    return {int(phone): entries[entry_of_phone[phone]] for phone in phones}


def _read_transitions(reader: _Reader) -> Transitions:
    reader.expect("<TransitionModel>")
    topology = _read_topology(reader)
    kind = reader.token()
    require(kind in ("<Triples>", "<Tuples>"), f"no <Triples> before byte {reader.position}")
    rows = [(-1, 0, 0, False)]
    for _ in range(reader.integer()):
        phone, state, pdf = reader.integer(), reader.integer(), reader.integer()
        loop_pdf = reader.integer() if kind == "<Tuples>" else pdf
        rows.extend(
            (loop_pdf if target == state else pdf, phone, state, target == state)
            for target in topology[phone][state]
        )
    reader.expect(f"</{kind[1:]}", "<LogProbs>")
    reader.reals()  # HCLG.fst holds these already
    reader.expect("</LogProbs>", "</TransitionModel>")
    require(len(rows) > 1 and min(min(row) for row in rows[1:]) >= 0, "it has no valid transitions")
    return Transitions(*(ints(column) for column in zip(*rows, strict=True)))


def _read_mixture(reader: _Reader) -> _Mixture:
    reader.expect("<DiagGMM>")
    fields = {}
    while (token := reader.token()) != "</DiagGMM>":
        require(
            token in _MIXTURE_FIELDS, f"a mixture has the wrong length at byte {reader.position}"
        )
        fields[token] = reader.reals()
    require((fields["<INV_VARS>"] > 0).all(), "a variance is not positive")
    variances = 1 / fields["<INV_VARS>"]
    gconsts = fields.get("<GCONSTS>", np.zeros(0))
    return _Mixture(fields["<WEIGHTS>"], fields["<MEANS_INVVARS>"] * variances, variances, gconsts)


def _with_carriage_return(block: bytes) -> _Mixture | None:
    """Repair a mixture in which Git or FTP has turned one CR LF into LF.

    A CR is tried before each LF, and the mixture's gconsts tell which place is right.
    """
    found = []
    for newline in re.finditer(b"\n", block):
        with suppress(ValueError, LookupError):
            mixture = _read_mixture(
                _Reader(block[: newline.start()] + b"\r" + block[newline.start() :])
            )
            weights, means, variances, constants = mixture
            terms = np.log(2 * np.pi * variances) + means**2 / variances
            if np.allclose(np.log(weights) - terms.sum(axis=1) / 2, constants, 1e-5, 1e-4):
                found.append(mixture)
    return found[0] if len(found) == 1 else None


def _read_or_repair(reader: _Reader, path: Path) -> _Mixture:
    begin = reader.position
    try:
        return _read_mixture(reader)
    except ValueError:
        end = reader.data.find(_MIXTURE_END, begin, begin + _MAX_REPAIRED_BYTES) + len(_MIXTURE_END)
        if not (mixture := _with_carriage_return(reader.data[begin:end])):
            raise
    log.warning(
        f"{path}: a change of line ends took a byte from the mixture at byte {begin}; "
        "it is restored, and agrees with the model's own constants"
    )
    reader.position = end
    return mixture


def _opened(path: Path) -> _Reader:
    with open_input(path) as file:
        data = file.read()
    if not data.startswith(KALDI_MODEL_MAGIC):
        raise WfstfeatError(
            f"{path}: is not a binary Kaldi model; convert it with `gmm-copy --binary=true`"
        )
    return _Reader(data, 2)


def read_transitions(path: Path) -> Transitions:
    """Read the TransitionModel of any kind of model. Neural models begin with one too."""
    with damage_reported(path):
        return _read_transitions(_opened(path))


@np.errstate(all="ignore")  # Damage is reported as an error.
def read_kaldi_gmm(path: Path) -> KaldiGmm:
    reader = _opened(path)
    with damage_reported(path):
        transitions = _read_transitions(reader)
        if reader.token() != "<DIMENSION>":
            raise WfstfeatError(f"{path}: is not a GMM model, the only kind that can be imported")
        reader.integer()
        reader.expect("<NUMPDFS>")
        mixtures = [_read_or_repair(reader, path) for _ in range(reader.integer())]
        require(transitions.pdfs.max() < len(mixtures), "a transition names a missing pdf")
        return KaldiGmm(
            transitions,
            offsets_of([len(mixture.weights) for mixture in mixtures]),
            floats(np.concatenate([mixture.weights for mixture in mixtures])),
            floats(np.concatenate([mixture.means for mixture in mixtures])),
            floats(np.concatenate([mixture.variances for mixture in mixtures])),
        )

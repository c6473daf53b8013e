"""Kaldi's models, binary or text: a TransitionModel, and in a GMM model then an AmDiagGmm."""

import logging
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Bools, Doubles, Floats, Ints, floats, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.formats.storage.files import (
    head_of,
    marked_encoding,
    open_input,
    read_text,
    rereadable,
)

log = logging.getLogger(__name__)

KALDI_WEIGHTS = {"am": 1 / 12, "graph": 1.0, "words": 0.0}  # as in Kaldi's recipes
KALDI_MODEL_MAGIC = b"\0B<TransitionModel> "

EXIT = -1  # the target of a transition that ends its phone

_TEXT_MODEL = re.compile(r"\s*<TransitionModel>\s")
_TOKEN = re.compile(rb"\s*(\S+)")
_MAX_REPAIRED_BYTES = 1 << 17
_MIXTURE_END = b"</DiagGMM> "
_MIXTURE_FIELDS = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")


@dataclass(frozen=True)
class Transitions:
    """What each transition id stands for. Ids count from 1, so entry 0 is a placeholder."""

    pdfs: Ints
    phones: Ints
    states: Ints  # of the phone's HMM; the transition leaves this one
    targets: Ints  # the state that it leads to, or EXIT

    @property
    def is_self_loop(self) -> Bools:
        return np.asarray(self.states == self.targets)

    @property
    def n_pdfs(self) -> int:
        return int(self.pdfs.max()) + 1

    @property
    def has_chain_topology(self) -> bool:
        """Whether a phone's first frame has a pdf to itself, and can be all of the phone."""
        exits = (self.states == 0) & (self.targets == EXIT) & (self.pdfs >= 0)
        return bool(exits.any() and not np.isin(self.pdfs[exits], self.pdfs[~exits]).any())


@dataclass(frozen=True)
class KaldiGmm:
    offsets: Ints  # pdf p owns Gaussians offsets[p] to offsets[p + 1]
    weights: Floats
    means: Floats
    variances: Floats


class _Mixture(NamedTuple):
    weights: Doubles
    means: Doubles
    variances: Doubles
    gconsts: Doubles  # the log normalisers that Kaldi derives from the other fields


# For each state of a phone's HMM, the states that its transitions lead to. The last is the exit.
Hmm = list[list[int]]


class _Reader:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data, self.position = data, position

    def token(self) -> str:
        raise NotImplementedError

    def integer(self) -> int:
        raise NotImplementedError

    def reals(self) -> Doubles:
        """Read a vector or a matrix."""
        raise NotImplementedError

    def topology(self) -> dict[int, Hmm]:
        """Read each phone's HMM, up to and with the closing token."""
        raise NotImplementedError

    def expect(self, *tokens: str) -> None:
        for token in tokens:
            require(self.token() == token, f"no {token} before byte {self.position}")

    def comes_to(self, token: str) -> bool:
        return self.data[self.position : self.position + 64].lstrip().startswith(token.encode())


class _BinaryReader(_Reader):
    """Tokens end in a space, and a number follows a byte that gives its size."""

    def token(self) -> str:
        end = self.data.find(b" ", self.position, self.position + 64)
        require(end > 0, f"no token at byte {self.position}")
        token, self.position = self.data[self.position : end], end + 1
        return token.decode("ascii", "replace")

    def _array(self, dtype: str, count: int) -> NDArray[Any]:
        size = count * np.dtype(dtype).itemsize
        require(0 <= size <= len(self.data) - self.position, "it ends too soon")
        self.position += size
        return np.frombuffer(self.data, dtype, count, self.position - size)

    def integer(self) -> int:
        size, value = struct.unpack("<bi", self._array("u1", 5).tobytes())
        require(size == 4, f"no integer before byte {self.position}")
        return int(value)

    def reals(self) -> Doubles:
        kind = self.token()
        require(kind in ("FV", "DV", "FM", "DM"), f"no matrix before byte {self.position}")
        shape = [self.integer() for _ in range(1 if kind[1] == "V" else 2)]
        values = self._array("<f4" if kind[0] == "F" else "<f8", int(np.prod(shape)))
        return values.reshape(shape).astype(np.float64)

    def topology(self) -> dict[int, Hmm]:
        phones = self._array("<i4", self.integer())
        entry_of_phone = self._array("<i4", self.integer())
        n_entries = self.integer()
        pdf_classes_per_state = 1
        if n_entries == -1:  # self-loops have pdfs of their own
            n_entries, pdf_classes_per_state = self.integer(), 2
        entries = []
        for _ in range(n_entries):
            entry: Hmm = []
            for _ in range(self.integer()):
                for _ in range(pdf_classes_per_state):
                    self.integer()
                entry.append([])
                for _ in range(self.integer()):
                    entry[-1].append(self.integer())
                    self._array("u1", int(self._array("u1", 1)[0]))  # its probability
            entries.append(entry)
        self.expect("</Topology>")
        return {int(phone): entries[entry_of_phone[phone]] for phone in phones}


class _TextReader(_Reader):
    """White space parts the tokens. A matrix has a line for each row, between brackets."""

    def token(self) -> str:
        if not (match := _TOKEN.match(self.data, self.position)):
            raise ValueError("it ends too soon")
        self.position = match.end()
        return match[1][:64].decode("ascii", "replace")

    def integer(self) -> int:
        require((token := self.token()).isdecimal(), f"no integer before byte {self.position}")
        return int(token)

    def reals(self) -> Doubles:
        self.expect("[")
        end = self.data.find(b"]", self.position)
        require(end >= 0, "it ends too soon")
        lines, self.position = self.data[self.position : end].splitlines(), end + 1
        rows = [row for line in lines if (row := line.split())]
        is_vector = len(lines) == len(rows) == 1
        return np.array(rows[0] if is_vector else rows, np.float64)

    def topology(self) -> dict[int, Hmm]:
        hmms = {}
        while not self.comes_to("</Topology>"):
            self.expect("<TopologyEntry>", "<ForPhones>")
            entry: Hmm = []
            while not self.comes_to("</ForPhones>"):
                hmms[self.integer()] = entry
            while (token := self.token()) != "</TopologyEntry>":
                if token == "<State>":
                    entry.append([])
                elif token == "<Transition>":
                    entry[-1].append(self.integer())
        self.expect("</Topology>")
        return hmms


def _read_transitions(reader: _Reader) -> Transitions:
    reader.expect("<TransitionModel>", "<Topology>")
    topology = reader.topology()
    kind = reader.token()
    require(kind in ("<Triples>", "<Tuples>"), f"no <Triples> before byte {reader.position}")
    rows = []
    for _ in range(reader.integer()):
        phone, state, pdf = reader.integer(), reader.integer(), reader.integer()
        loop_pdf = reader.integer() if kind == "<Tuples>" else pdf
        hmm = topology[phone]
        require(min(phone, state, pdf, loop_pdf, *hmm[state]) >= 0, "a transition is not valid")
        for target in hmm[state]:
            end = target if target < len(hmm) - 1 else EXIT
            rows.append((loop_pdf if target == state else pdf, phone, state, end))
    reader.expect(f"</{kind[1:]}", "<LogProbs>")
    reader.reals()  # HCLG.fst holds these already
    reader.expect("</LogProbs>", "</TransitionModel>")
    require(rows, "it has no transitions")
    return Transitions(*(ints(column) for column in zip((-1, 0, 0, EXIT), *rows, strict=True)))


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
                _BinaryReader(block[: newline.start()] + b"\r" + block[newline.start() :])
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


def is_kaldi_model(head: bytes) -> bool:
    text = head.decode(marked_encoding(head) or "ascii", "replace")
    return head.startswith(KALDI_MODEL_MAGIC) or bool(_TEXT_MODEL.match(text))


def _reader_of(path: Path) -> _Reader:
    with rereadable(path):
        if head_of(path, 2) != b"\0B":
            return _TextReader(read_text(path).encode())
        with open_input(path) as file:
            return _BinaryReader(file.read(), 2)


def _opened(path: Path) -> _Reader:
    with rereadable(path):
        if not is_kaldi_model(head_of(path, 256)):
            raise WfstfeatError(
                f"{path}: does not begin with a Kaldi transition model; give the system's final.mdl"
            )
        return _reader_of(path)


def read_transform(path: Path) -> Doubles:
    """Read a file that is one matrix, such as final.mat."""
    try:
        matrix = _reader_of(path).reals()
        require(matrix.ndim == 2 and np.isfinite(matrix).all(), "")
    except ValueError:
        raise WfstfeatError(f"{path}: is not a whole matrix, as copy-matrix writes it") from None
    return matrix


def read_transitions(path: Path) -> Transitions:
    """Read the TransitionModel of any kind of model. Neural models begin with one too."""
    with damage_reported(path):
        return _read_transitions(_opened(path))


@np.errstate(all="ignore")  # Damage is reported as an error.
def read_kaldi_model(path: Path) -> tuple[Transitions, KaldiGmm | None]:
    """Read the TransitionModel, and the Gaussians unless the model is of another kind."""
    reader = _opened(path)
    with damage_reported(path):
        transitions = _read_transitions(reader)
        if not reader.comes_to("<DIMENSION>"):
            return transitions, None
        reader.token()
        reader.integer()
        reader.expect("<NUMPDFS>")
        mixtures = [_read_or_repair(reader, path) for _ in range(reader.integer())]
        require(transitions.n_pdfs <= len(mixtures), "a transition names a missing pdf")
        return transitions, KaldiGmm(
            offsets_of([len(mixture.weights) for mixture in mixtures]),
            floats(np.concatenate([mixture.weights for mixture in mixtures])),
            floats(np.concatenate([mixture.means for mixture in mixtures])),
            floats(np.concatenate([mixture.variances for mixture in mixtures])),
        )


def read_kaldi_gmm(path: Path) -> KaldiGmm:
    if not (gmm := read_kaldi_model(path)[1]):
        raise WfstfeatError(f"{path}: is not a GMM model; give one that gmm-info reads")
    return gmm

"""The container of models, graphs and lattices: records of JSON and plain arrays.

docs/formats.md gives the layout.
"""

import json
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from math import prod
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import head_of, mapped, open_input
from wfstfeat.formats.storage.outputs import open_output
from wfstfeat.formats.storage.specifiers import specifier_of

Record = dict[str, Any]  # JSON values and arrays, nested at will

VERSIONS = {
    "model": 1,
    "graph": 2,
    "lattices": 1,
    "pronunciations": 1,
    "stage": 1,
    "tree": 1,
    "ngram": 1,
}

_SIGNATURE_BYTES = 32
_SIGNATURE = re.compile(rb"wfstfeat ([a-z]+) (\d+) *\n")
_PREFIX = struct.Struct("<QII")  # array bytes, JSON bytes, CRC-32 of both
_ALIGNMENT = 16
_DTYPES = ("<i4", "<f4", "<f8", "|b1", "|u1")
# A larger record is a big graph. Its checksum would cost more than mapping it saves, and its
# indices are checked before they are followed.
_MAX_CHECKSUMMED_BYTES = 64 << 20
_SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True, eq=False)
class StoredAsFields:
    """A dataclass whose record is its fields."""

    def to_record(self) -> Record:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(**record)


class RecordWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, record: Record) -> None:
        chunks: list[bytes | memoryview] = []
        size = 0

        def store(array: object) -> object:
            nonlocal size
            if not isinstance(array, np.ndarray) or array.dtype.str not in _DTYPES:
                raise TypeError(f"cannot store {array!r}")
            place = {"$array": [array.dtype.str, array.shape, size]}
            chunks.extend([array.ravel().data, bytes(-array.nbytes % _ALIGNMENT)])
            size += array.nbytes + len(chunks[-1])
            return place

        text = json.dumps(record, default=store, ensure_ascii=False, separators=(",", ":")).encode()
        text += b" " * (-len(text) % _ALIGNMENT)
        checksum = zlib.crc32(text)
        for chunk in chunks:
            checksum = zlib.crc32(chunk, checksum)
        self._file.writelines([_PREFIX.pack(size, len(text), checksum), text, *chunks])


@contextmanager
def records_into(file: IO[bytes], kind: str, version: int = 0) -> Iterator[RecordWriter]:
    """The version is the latest, unless an earlier one is given for records that it can hold."""
    signature = f"wfstfeat {kind} {version or VERSIONS[kind]}"
    file.write(signature.ljust(_SIGNATURE_BYTES - 1).encode() + b"\n")
    yield RecordWriter(file)
    file.write(_PREFIX.pack(0, 0, 0))  # without this mark, the file was cut off


@contextmanager
def write_records(path: Path, kind: str, version: int = 0) -> Iterator[RecordWriter]:
    if specifier_of(path).table:
        raise WfstfeatError(
            f"{path}: is named as a Kaldi archive, but this is our own {kind} format; leave out "
            "the prefix"
            + ", and make Kaldi's with `wfstfeat lattice convert`"
            * (kind == "lattices")
        )
    with open_output(path) as file, records_into(file, kind, version) as writer:
        yield writer


def kind_in(head: bytes | memoryview) -> str | None:
    """Which of our kinds of file begins with these bytes, if any."""
    match = _SIGNATURE.fullmatch(bytes(head[:_SIGNATURE_BYTES]))
    return match[1].decode() if match else None


def kind_of(path: Path) -> str | None:
    return kind_in(head_of(path, _SIGNATURE_BYTES))


def read_records(path: Path, kind: str) -> Iterator[Record]:
    """The file's records. Their arrays are read-only views of a memory map."""
    with open_input(path) as file:
        return records_in(mapped(file), path, kind)


def records_in(data: memoryview, path: Path, kind: str) -> Iterator[Record]:
    _check_signature(path, bytes(data[:_SIGNATURE_BYTES]), kind)
    position = _SIGNATURE_BYTES
    while position + _PREFIX.size <= len(data):
        array_bytes, text_bytes, checksum = _PREFIX.unpack_from(data, position)
        begin = position + _PREFIX.size
        end = begin + text_bytes + array_bytes
        if end > len(data):
            break
        with damage_reported(path):
            if text_bytes == 0:
                require(end == len(data), f"data follows its end at byte {position}")
                return
            require(
                end - begin > _MAX_CHECKSUMMED_BYTES or zlib.crc32(data[begin:end]) == checksum,
                f"the record at byte {position} fails its checksum",
            )
            record = _parse(data[begin : begin + text_bytes], data[begin + text_bytes : end])
        yield record
        position = end
    raise WfstfeatError(f"{path}: is cut off at byte {len(data)}; make or copy it again")


def _check_signature(path: Path, head: bytes, kind: str) -> None:
    match = _SIGNATURE.fullmatch(head)
    if not match:
        is_kaldi = head.startswith((b"\0B", b"\xd6\xfd\xb2\x7e"))
        hint = "; convert Kaldi's files with `wfstfeat import-kaldi`" if is_kaldi else ""
        raise WfstfeatError(f"{path}: is not a wfstfeat {kind} file{hint}")
    if match[1].decode() != kind:
        raise WfstfeatError(f"{path}: is a {match[1].decode()} file, not a {kind} file")
    if int(match[2]) > VERSIONS[kind]:
        raise WfstfeatError(
            f"{path}: has format version {int(match[2])}, and this release reads up to "
            f"{VERSIONS[kind]}; upgrade wfstfeat"
        )


def _parse(text: memoryview, arrays: memoryview) -> Record:
    def restore(value: Record) -> object:
        if "$array" not in value:
            return value
        dtype, shape, offset = value["$array"]
        require(dtype in _DTYPES, f"it has an array of type {dtype}")
        require(min(shape, default=0) >= 0 == offset % _ALIGNMENT, "an array is out of place")
        return np.frombuffer(arrays, dtype, prod(shape), offset).reshape(shape)

    return dict(json.loads(bytes(text), object_hook=restore))


def require(condition: object, complaint: str) -> None:
    """Check an invariant of stored data; `damage_reported` turns a failure into a user's error."""
    if not condition:
        raise ValueError(complaint)


def require_names(names: Iterable[str]) -> tuple[str, ...]:
    """Words, phones or ids, which go into outputs as fields of a line."""
    names = tuple(names)
    require(not re.search(r"[\n\r\ud800-\udfff]", "".join(names)), "a name is not one line of text")
    return names


@contextmanager
def damage_reported(source: Path | str) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise WfstfeatError(f"{source}: is damaged ({error}); make or copy it again") from None

"""Finished results, appended to one file as they arrive. Reading it runs no code.

A record is a header (key, two lengths, checksum), JSON text, then the bytes of its arrays. A record that a
kill or a full disk cut short fails its check, and is dropped.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..ecology.world import Trajectory

_HEADER = struct.Struct("<16sQQI")


class Finished(NamedTuple):
    label: str
    task: str
    result: Any


class Checkpoint:
    """Results by key. Only those of earlier runs are indexed, so a long job's memory stays flat."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._offsets: dict[bytes, int] = {}
        path.touch()
        end = 0
        with path.open("rb") as file:
            while record := _read_record(file, path.stat().st_size):
                self._offsets[record[0]], end = end, file.tell()
        self._file = path.open("r+b", buffering=0)
        self._file.truncate(end)
        self._end, self.count = end, len(self._offsets)

    def __contains__(self, key: bytes) -> bool:
        return key in self._offsets

    def __getitem__(self, key: bytes) -> Any:
        with self.path.open("rb") as file:
            file.seek(self._offsets[key])
            record = _read_record(file, self._end)
        assert record is not None
        return _decode(*record[1:]).result

    def add(self, key: bytes, finished: Finished) -> None:
        arrays = bytearray()
        text = json.dumps([finished.label, finished.task, _pack(finished.result, arrays)]).encode()
        header = _HEADER.pack(key, len(text), len(arrays), zlib.crc32(arrays, zlib.crc32(key + text)))
        self._file.seek(self._end)
        rest = memoryview(header + text + arrays)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._end, self.count = self._file.tell(), self.count + 1

    def close(self) -> None:
        self._file.close()


def read_checkpoint(path: Path) -> Iterator[Finished]:
    """Every whole record, in order of arrival."""
    with path.open("rb") as file:
        while record := _read_record(file, path.stat().st_size):
            yield _decode(*record[1:])


def _read_record(file: BinaryIO, size: int) -> tuple[bytes, bytes, bytes] | None:
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    key, text_size, array_size, checksum = _HEADER.unpack(header)
    if file.tell() + text_size + array_size > size:
        return None
    text, arrays = file.read(text_size), file.read(array_size)
    return (key, text, arrays) if zlib.crc32(arrays, zlib.crc32(key + text)) == checksum else None


def _decode(text: bytes, arrays: bytes) -> Finished:
    label, task, result = json.loads(text)
    return Finished(label, task, _unpack(result, arrays))


def _pack(value: Any, arrays: bytearray) -> Any:
    """JSON's own values stand for themselves; anything else is an object whose one name says what it is."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        place = [value.dtype.str, value.shape, len(arrays)]
        arrays += value.tobytes()
        return {"array" if isinstance(value, np.ndarray) else "scalar": place}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):
        return [_pack(item, arrays) for item in value]
    if type(value) is tuple:
        return {"tuple": _pack(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [_pack(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, Trajectory):
        return {
            "trajectory": _pack([list(value.columns), value.values, value.stopped, value.observed], arrays)
        }
    raise TypeError(
        f"A task returned a {type(value).__name__}, which cannot be saved. Return a Trajectory, or dicts, "
        "lists and plain tuples of numbers, text and NumPy arrays."
    )


def _unpack(packed: Any, arrays: bytes) -> Any:
    if isinstance(packed, list):
        return [_unpack(item, arrays) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    if kind in ("array", "scalar"):
        dtype, shape, offset = content
        array = np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape).copy()
        return array if kind == "array" else array[()]
    items = _unpack(content, arrays)
    if kind == "trajectory":
        return Trajectory(tuple(items[0]), *items[1:])
    return tuple(items) if kind == "tuple" else dict(items)

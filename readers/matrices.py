"""The matrices of a kernel that a user built, as R and NumPy save them."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..ecology.errors import InputError, import_extra
from .matrix_layout import Found, matrix_in
from .rows import Reading, sheet_in
from .text import FilePath, read_bytes

MOST_ROWS = 2500
MOST_BYTES = 170_000_000  # that many rows, as NumPy's savetxt writes them
_MOST_MATRICES, _LARGEST = 20, 1e50
_ROUNDING = 1e-12  # of its column's sum: how far below zero a correction for eviction may leave an entry
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# A line of write.table(dec = ","), whose commas are inside its numbers.
_SPACED_COMMAS = re.compile(rb'(?:"[^"]*"|[^\s,;]+(?:,\d[^\s,;]*)?)(?: +-?\d+(?:,\d+)?(?:[eE][+-]?\d+)?)+')
_FROM_R = (b"X\n\x00", b"B\n\x02", b"B\n\x03", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n")


class Matrix(NamedTuple):
    """Square, finite and not negative. `names` are those of its rows, if it has any."""

    source: str
    values: np.ndarray
    names: list[str]


def read_kernel(kernel: Any) -> tuple[list[Matrix], list[str]]:
    """The parts of a kernel, and notes on how they were read. It is a file or a matrix, or several."""
    notes: list[str] = []
    parts = [_checked(source, found, notes) for source, found in _parts(kernel, "The kernel", notes)]
    if not parts:
        raise InputError("The kernel holds no matrix.")
    for at, part in enumerate(parts):
        if len(part.values) != len(parts[0].values):
            raise InputError(
                f"{part.source} has {len(part.values):,} rows, and {parts[0].source} has "
                f"{len(parts[0].values):,}. Each part of a kernel must be the size of the whole, so join "
                "the blocks of a model with states first."
            )
        for earlier in parts[:at]:
            if part.values.any() and np.array_equal(part.values, earlier.values):
                raise InputError(
                    f"{part.source} is the same matrix as {earlier.source}. Give each part once."
                )
    return _without_their_sum(parts, notes), notes


def _without_their_sum(parts: list[Matrix], notes: list[str]) -> list[Matrix]:
    whole = sum(part.values for part in parts) / 2
    for part in parts if len(parts) > 2 else ():
        if np.allclose(part.values, whole, rtol=1e-4, atol=1e-6):
            notes.append(f"Left out {part.source}: it is the sum of the other matrices.")
            return [other for other in parts if other is not part]
    return parts


def _parts(kernel: Any, source: str, notes: list[str]) -> Iterator[tuple[str, Found]]:
    if isinstance(kernel, str | PathLike):
        yield from _in_file(kernel, notes)
    elif isinstance(kernel, Mapping) or (isinstance(kernel, list | tuple) and not _is_rows(kernel)):
        if len(kernel) > _MOST_MATRICES:
            raise InputError(f"{source} has {len(kernel):,} parts; the limit is {_MOST_MATRICES}.")
        for name, part in kernel.items() if isinstance(kernel, Mapping) else enumerate(kernel, 1):
            yield from _parts(part, f"{source}, part {name}", notes)
    else:
        yield source, _from_array(kernel, source)


def _is_rows(items: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a list is one matrix, written row by row."""
    first = items[0] if items else None
    return isinstance(first, list | tuple | np.ndarray) and len(first) > 0 and np.ndim(first[0]) == 0


def _in_file(path: FilePath, notes: list[str]) -> Iterator[tuple[str, Found]]:
    """A file is read by its content, whatever its extension."""
    content, source = _unpacked(read_bytes(path, MOST_BYTES), str(path)), str(path)
    if content.startswith(b"\x93NUMPY"):
        try:
            array = np.load(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, MemoryError, SyntaxError) as error:
            raise InputError(f"{source} cannot be read as a NumPy array of numbers ({error}).") from None
        yield source, _from_array(array, source)
    elif content.startswith(_FROM_R):
        yield from _from_r(content, source)
    else:
        yield source, _from_text(content, path, notes)


def _unpacked(content: bytes, source: str) -> bytes:
    opener = next((opener for mark, opener in _PACKED.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as file:
            content = file.read(MOST_BYTES + 1)
    except Exception as error:  # each format has errors of its own
        raise InputError(f"{source} is compressed, and damaged or cut short ({error}).") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{source} unpacks to more than {MOST_BYTES // 1_000_000} MB, the limit.")
    return content


def _from_text(content: bytes, path: FilePath, notes: list[str]) -> Found:
    last = content[: content.find(b"\n", content.rfind(b",")) + 1 or None].rstrip().rpartition(b"\n")[2]
    sheet = sheet_in(content, path, Reading(offered=()), " " if _SPACED_COMMAS.fullmatch(last) else None)
    found = matrix_in(sheet)
    notes += sheet.notes
    return found


def _from_r(content: bytes, source: str) -> Iterator[tuple[str, Found]]:
    rdata = import_extra("rdata", "rds")
    advice = "Save a plain matrix, or a list of them: saveRDS(as.matrix(K), ...), or ipm$sub_kernels."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as ipmr's, that wrap a plain matrix
            held = rdata.conversion.convert(rdata.parser.parse_data(content))
    except Exception as error:  # the library has no error class of its own
        raise InputError(f"{source} holds an R object that cannot be read. {advice}") from error
    items = held.items() if isinstance(held, dict) else enumerate(held, 1) if isinstance(held, list) else ()
    parts = {f"{source}, part {name}": part for name, part in items} or {source: held}
    if len(parts) > _MOST_MATRICES:
        raise InputError(f"{source} has {len(parts):,} parts; the limit is {_MOST_MATRICES}. {advice}")
    for name, part in parts.items():
        if getattr(part, "ndim", 0) != 2:
            raise InputError(f"{name} is not a matrix. {advice}")
        yield name, _from_array(part, name)


def _from_array(given: Any, source: str) -> Found:
    def place(row: int, column: int) -> str:
        return f"{source}: row {row + 1}, column {column + 1}"

    if max(getattr(given, "shape", ()), default=0) > MOST_ROWS:
        _check_shape(source, given.shape)
    names = [str(name) for name in getattr(given, "columns", ())]
    if coordinates := getattr(given, "coords", None):  # an R matrix with names
        names = [str(name) for name in next(iter(coordinates.values())).to_numpy()]
    try:
        array = given.toarray() if sparse.issparse(given) else np.asanyarray(given)
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"it holds {array.dtype.name}")
        return Found(np.asarray(np.ma.filled(array.astype(float), np.nan)), names, place)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source} must be a file, or a matrix of real numbers: {error}.") from None


def _check_shape(source: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"{source} has {len(shape)} dimension(s); a kernel is a matrix, with 2.")
    rows, columns = shape
    if rows != columns:
        side, other = ("row", "column") if rows > columns else ("column", "row")
        raise InputError(
            f"{source} is not square: it has {rows:,} rows and {columns:,} columns of numbers, so {side} "
            f"{min(shape) + 1} has no {other}. A kernel has one of each for every cell of the grid."
        )
    if rows > MOST_ROWS:
        raise InputError(f"{source} has {rows:,} rows; the limit is {MOST_ROWS:,}. Build it on fewer cells.")


def _checked(source: str, found: Found, notes: list[str]) -> Matrix:
    values = found.values
    _check_shape(source, values.shape)
    with np.errstate(invalid="ignore", over="ignore"):
        allowed = -_ROUNDING * np.abs(values.clip(-_LARGEST, _LARGEST)).sum(axis=0)
    problems = (
        (np.isnan(values), "has no value (NA)", "Every entry needs a number; in R, 0/0 is the usual cause."),
        (values > _LARGEST, "is {}", f"Every entry must be finite, and under {_LARGEST:g}."),
        (values < allowed, "is {}", "A kernel holds numbers of individuals, so none can be negative."),
    )
    for wrong, problem, advice in problems:
        if count := int(wrong.sum()):
            row, column = map(int, np.argwhere(wrong)[0])
            others = f", the first of {count:,} such entries" if count > 1 else ""
            shown = problem.format(f"{values[row, column]:.6g}")
            raise InputError(f"{found.place(row, column)} {shown}{others}. {advice}")
    if (values < 0).any():
        notes.append(f"{source} has entries below zero by rounding error alone. They are read as 0.")
    return Matrix(source, np.maximum(values, 0.0), found.names if len(found.names) == len(values) else [])

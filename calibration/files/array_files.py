"""Named arrays in .npz and MATLAB files: every header first, and data only when asked for.

SciPy's MATLAB reader trusts a file's sizes and type codes, so a damaged file can exhaust memory or end
the process. Numeric and character arrays are all that is needed here, and they take little to read.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError

Array = NDArray[Any]

_MAT_HEADER_BYTES = 128
_MAX_ARRAYS = 10_000
_COMPRESSED, _CHAR_CLASS, _OPAQUE_CLASS = 15, 4, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
# MATLAB stores values in the smallest type that holds them, whatever their class.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED_TEXT = {2: "u1", 4: "u2", 16: "u1", 17: "u2", 18: "u4"}


@dataclass(frozen=True)
class Entry:
    """What a header claims. `read` never sets aside much more memory than that."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # `object` for a cell, a struct or anything else that is not read
    read: Callable[[], Array]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@contextmanager
def open_arrays(path: Path, max_bytes: int) -> Iterator[dict[str, Entry]]:
    """The file's arrays by name. Its content tells its format, whatever its suffix."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give a .npz or .mat file.")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path} is too large: the limit is {max_bytes >> 20} MiB.")
        with path.open("rb") as stream:
            yield _entries(path, stream)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
    except InputError:
        raise
    except Exception as error:  # the zip, deflate and .npy parsers raise a dozen unrelated types
        raise InputError(f"{path} is damaged or cut short ({error}). Copy or save it again.") from error


def _entries(path: Path, stream: BinaryIO) -> dict[str, Entry]:
    head = stream.read(_MAT_HEADER_BYTES)
    if head.startswith(b"PK"):
        return dict(_npz_entries(path, stream))
    if head.endswith(b"\x00\x02IM") or head.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(
            f"{path} is in MATLAB's v7.3 (HDF5) format or Octave's text format, which irsctl does not read. "
            "Save it again with save('csi.mat', 'direct', 'cascaded', 'noise_w', '-v7')."
        )
    if head[-4:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return dict(_mat_entries(path, stream, "<" if head.endswith(b"IM") else ">"))
    raise InputError(
        f"{path} is damaged, or is not a .npz or MATLAB .mat file. Give a file from `irsctl calibrate`, "
        "from numpy.savez, or from MATLAB's save with '-v7'."
    )


def _check_count(path: Path, count: int) -> None:
    if count > _MAX_ARRAYS:
        raise InputError(f"{path} holds too many arrays: the limit is {_MAX_ARRAYS}.")


def _npz_entries(path: Path, stream: BinaryIO) -> Iterator[tuple[str, Entry]]:
    # ZipFile builds an object for every member before it can be asked how many there are.
    stream.seek(0)
    _check_count(path, sum(block.count(b"PK\x01\x02") for block in iter(partial(stream.read, 1 << 20), b"")))
    archive = zipfile.ZipFile(stream)

    def read(member: zipfile.ZipInfo) -> Array:
        with archive.open(member) as data:
            array = np.lib.format.read_array(data, allow_pickle=False)
            if data.read(1):  # the checksum is tested only at the member's end
                raise ValueError(f"{member.filename} is longer than its header says")
            return array

    for member in archive.infolist():
        if not member.filename.endswith(".npy"):
            continue
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it has a compression that NumPy does not write")
        with archive.open(member) as data:
            header = io.BytesIO(data.read(1 << 16))
        if np.lib.format.read_magic(header) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(header)
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative size")
        yield member.filename.removesuffix(".npy"), Entry(shape, dtype, partial(read, member))


def _mat_entries(path: Path, stream: BinaryIO, order: str) -> Iterator[tuple[str, Entry]]:
    def body(start: int, length: int, compressed: bool, limit: int, whole: bool) -> memoryview:
        """At most `limit` bytes of one variable."""
        stream.seek(start)
        if not compressed:
            return memoryview(stream.read(min(length, limit)))
        inflater, data = zlib.decompressobj(), bytearray()
        while length and len(data) < limit and (block := stream.read(min(length, 1 << 16))):
            length -= len(block)
            data += inflater.decompress(block, limit - len(data))
        if whole and not inflater.eof:
            raise ValueError("a variable is not as long as its header says")
        return memoryview(data)[8:]

    end, position, count = path.stat().st_size, _MAT_HEADER_BYTES, 0
    while position < end:
        _check_count(path, count := count + 1)
        stream.seek(position)
        kind, length = struct.unpack(order + "II", stream.read(8))
        variable = partial(body, position + 8, length, kind == _COMPRESSED)
        position += 8 + length
        if position > end:
            raise ValueError("it ends inside a variable")
        yield _mat_entry(variable, order)


def _mat_fields(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each field's type code and bytes. Up to four bytes can share a word with their tag."""
    while True:
        kind, length = struct.unpack_from(order + "II", data)
        if kind >> 16:
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + length]
            data = data[8 + length + -length % 8 :]


def _mat_entry(variable: Callable[[int, bool], memoryview], order: str) -> tuple[str, Entry]:
    header_bytes = 1024
    header = _mat_fields(variable(header_bytes, False), order)
    (flags,) = struct.unpack_from(order + "I", next(header)[1])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE_CLASS else tuple(np.frombuffer(next(header)[1], order + "u4").tolist())
    name = bytes(next(header)[1]).decode("latin-1")
    size = math.prod(shape)
    dtype = np.dtype("?" if flags & _LOGICAL_FLAG and kind in _CLASSES else _CLASSES.get(kind, "O"))
    if flags & _COMPLEX_FLAG:
        dtype = np.result_type(dtype, np.complex64)

    def read() -> Array:
        width = 4 if kind == _CHAR_CLASS else dtype.itemsize
        fields = islice(_mat_fields(variable(header_bytes + width * size, True), order), 3, None)

        def part(types: dict[int, str]) -> Array:
            code, data = next(fields)
            return np.frombuffer(data, order + types[code]).reshape(shape, order="F")

        if kind == _CHAR_CLASS:
            return np.array("".join(map(chr, part(_STORED_TEXT).ravel().tolist())))
        values = part(_STORED).astype(dtype, order="C")
        if flags & _COMPLEX_FLAG:
            values.imag = part(_STORED)
        return values

    return name, Entry(shape, np.dtype("U1") if kind == _CHAR_CLASS else dtype, read)

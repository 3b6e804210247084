"""MATLAB files up to version 7.2.

scipy's reader allocates what a cell's header asks for before anyone can look, and a damaged tag
can crash the process. This one walks the headers first, and reads only the variable that is wanted.
"""

from __future__ import annotations

import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from hetbeam.files.variables import (
    EMPTY,
    Block,
    Catalogue,
    Keep,
    Variable,
    cell_array,
    dense,
    gathered,
    joined,
    prefixed,
)
from hetbeam.network.limits import MAX_CELLS, MAX_DEPTH, MAX_FILE_BYTES, check_limit

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT, _SPARSE, _OPAQUE, _NUMERIC = 1, 2, 5, 17, range(6, 16)
_OTHER_CLASSES = {4: "text", 16: "a function"}
_COMPLEX, _LOGICAL = 0x800, 0x200
_CHUNK = 1 << 16


def catalogue(file: BinaryIO) -> Catalogue:
    return prefixed(_File(file).variables())


class _Stream:
    """One variable's bytes, unpacked as they are asked for."""

    def __init__(self, file: BinaryIO, start: int, size: int, compressed: bool) -> None:
        self.file, self.next, self.end = file, start, start + size
        self.unpacker = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (piece := self._some(min(count - len(data), 16 * _CHUNK))):
                raise EOFError("it ends too early")
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("its sizes disagree")
        while self.position < position:
            self.read(min(position - self.position, 16 * _CHUNK))

    def align(self) -> None:
        """Pass the padding before an element, which starts at a multiple of 8 bytes."""
        self.read(-self.position % 8)

    def finish(self, limit: int) -> None:
        """Read to the end, where compressed data has its checksum."""
        if self.unpacker:
            self.skip_to(limit)
            if self._some(_CHUNK) and not self.unpacker.eof:
                raise ValueError("its sizes disagree")

    def _some(self, count: int) -> bytes:
        if self.unpacker is None:
            return self._raw(count)
        while not self.unpacker.eof:
            packed = self.unpacker.unconsumed_tail or self._raw(_CHUNK)
            if (piece := self.unpacker.decompress(packed, count)) or not packed:
                return piece
        return b""

    def _raw(self, count: int) -> bytes:
        self.file.seek(self.next)
        data = self.file.read(min(count, self.end - self.next))
        self.next += len(data)
        return data


class _File:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        file.seek(126)
        self.endian = "<" if file.read(2) == b"IM" else ">"
        self.members = 0

    def variables(self) -> Iterator[tuple[str, Catalogue]]:
        start, length = 128, self.file.seek(0, os.SEEK_END)
        while start < length:
            kind, size = self._pair(_Stream(self.file, start, 8, False))
            if start + 8 + size > length:
                raise EOFError("it ends too early")
            extent = (start + 8, size, True) if kind == _COMPRESSED else (start, size + 8, False)
            name, found = self._matrix(_Stream(self.file, *extent), extent, 0)
            if name:  # MATLAB keeps its objects' data in a variable with no name
                yield name, found
            start += 8 + size

    def _pair(self, stream: _Stream) -> tuple[int, int]:
        return struct.unpack(self.endian + "II", stream.read(8))

    def _element(self, stream: _Stream, limit: int) -> tuple[int, bytearray]:
        stream.align()
        tag = stream.read(8)
        kind, size = struct.unpack(self.endian + "II", tag)
        if kind >> 16:  # up to four bytes are packed into the tag
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > limit:
            raise ValueError("its sizes disagree")
        return kind, stream.read(size)

    def _integers(self, stream: _Stream) -> list[int]:
        return np.frombuffer(self._element(stream, 256)[1], self.endian + "u4").tolist()

    def _matrix(self, stream: _Stream, extent: tuple, depth: int) -> tuple[str, Catalogue]:
        self.members += 1
        check_limit("arrays or more", self.members, MAX_CELLS, "save the channel alone")
        check_limit("levels of cells and structs", depth, MAX_DEPTH, "save the channel alone")
        stream.align()
        kind, size = self._pair(stream)
        end = stream.position + size
        if kind != _MATRIX:
            raise ValueError("an array was expected")
        if not size:
            return "", EMPTY
        flags = self._integers(stream)[0]
        kind = flags & 0xFF
        shape = () if kind == _OPAQUE else tuple(self._integers(stream))
        name = self._element(stream, 4096)[1].decode(errors="replace")
        found: Catalogue
        if 0 in shape:
            found = EMPTY
        elif (kind in _NUMERIC or kind == _SPARSE) and not flags & _LOGICAL:
            block = Block(shape, bool(flags & _COMPLEX), (extent, stream.position), kind == _SPARSE)
            found = {"": Variable([block], self._read, order="F", read_part=self._read_part)}
        elif kind in (_CELL, _STRUCT):
            check_limit(f"bytes in {name!r}", size, MAX_FILE_BYTES, "save the part you need")
            check_limit(f"cells in {name!r}", math.prod(shape), MAX_CELLS, "save the part you need")
            found = self._container(stream, extent, depth + 1, shape, kind == _STRUCT)
        else:
            found = {"": _OTHER_CLASSES.get(kind, "logical" if flags & _LOGICAL else "an object")}
        if depth:
            stream.skip_to(end)
        return name, found

    def _container(
        self, stream: _Stream, extent: tuple, depth: int, shape: tuple, is_struct: bool
    ) -> Catalogue:
        fields = [""]
        if is_struct:
            [width] = self._integers(stream)
            names = self._element(stream, 16 * _CHUNK)[1]
            padded = (names[i : i + width] for i in range(0, len(names), width))
            fields = ["." + name.split(b"\0")[0].decode(errors="replace") for name in padded]
        members = [
            prefixed((field, self._matrix(stream, extent, depth)[1]) for field in fields)
            for _ in range(math.prod(shape) if fields else 0)
        ]
        return members[0] if is_struct and len(members) == 1 else cell_array(members, shape)

    def _open(self, block: Block) -> tuple[_Stream, int]:
        """The stream of the variable that holds the block, and where it ends."""
        stream = _Stream(self.file, *block.place[0])
        size = self._pair(stream)[1]
        check_limit("bytes in the variable", size, MAX_FILE_BYTES, "save the part you need")
        return stream, size + 8

    def _read(self, blocks: list[Block]) -> Iterator[np.ndarray]:
        stream, end = self._open(blocks[0])
        for block in blocks:
            stream.skip_to(block.place[1])
            limit = end if block.is_sparse else 8 * math.prod(block.shape)
            if block.is_sparse:
                rows, starts = self._numbers(stream, limit), self._numbers(stream, limit)
            entries = self._numbers(stream, limit)
            if block.is_complex:
                entries = joined(entries, self._numbers(stream, limit))
            if block.is_sparse:
                yield dense(block.shape, rows, starts, entries)
            else:
                yield entries.reshape(block.shape, order="F")
        stream.finish(end)

    def _numbers(self, stream: _Stream, limit: int) -> np.ndarray:
        kind, data = self._element(stream, limit)
        return np.frombuffer(data, self.endian + _TYPES[kind])

    def _read_part(self, block: Block, keep: Keep) -> np.ndarray:
        if math.prod(block.shape) <= _CHUNK:  # its numbers may be packed into their tag
            [whole] = self._read([block])
            return whole[np.ix_(*keep)]
        stream, end = self._open(block)
        stream.skip_to(block.place[1])
        entries = self._some_numbers(stream, block.shape, keep)
        if block.is_complex:
            entries = joined(entries, self._some_numbers(stream, block.shape, keep))
        stream.finish(end)
        return entries

    def _some_numbers(self, stream: _Stream, shape: tuple[int, ...], keep: Keep) -> np.ndarray:
        stream.align()
        kind, size = self._pair(stream)
        dtype, start = np.dtype(self.endian + _TYPES[kind]), stream.position
        if size != dtype.itemsize * math.prod(shape):
            raise ValueError("its sizes disagree")

        def read_run(first: int, count: int) -> np.ndarray:
            stream.skip_to(start + first * dtype.itemsize)
            return np.frombuffer(stream.read(count * dtype.itemsize), dtype)

        entries = gathered(read_run, shape, keep, "F")
        stream.skip_to(start + size)
        return entries

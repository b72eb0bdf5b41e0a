"""Read past what rdata cannot parse in a workspace: compiled functions, raw vectors and the like.

R's format has no lengths to skip by, so each such object is walked, and kept as NULL.
"""

import bz2
import gzip
import lzma
import sys
from pathlib import Path
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

_UNPACKERS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BYTECODE, _WEAK_REFERENCE, _RAW = 21, 23, 24
_NAMED_ENVIRONMENTS, _CONSTANTS = (247, 248), (250, 252)
_CELLS, _CELLS_WITH_ATTRIBUTES, _REPEAT, _FIRST_OF_REPEATS = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES = 1 << 9
_DEPTH = 20_000


class _Parser(ParserXDR):  # type: ignore[misc]
    def parse_R_object(self, references: list[Any] | None = None, *_: Any, **__: Any) -> Any:
        references = [] if references is None else references
        start, flags = self.file.tell(), self.parse_int()
        kind = flags & 0xFF
        nothing = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
        if kind in _CONSTANTS:
            return nothing
        if kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            self._parse_vector_value(references)
            references.append(nothing)
            return nothing
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind == _WEAK_REFERENCE:
            references.append(nothing)
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_bytecode(references)
        else:
            self.file.seek(start)
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return nothing

    def _skip_bytecode(self, references: list[Any]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_bytecode(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[Any]) -> None:
        if kind == _REPEAT:
            self.parse_int()
            return
        if kind == _FIRST_OF_REPEATS:
            self.parse_int()
            kind = self.parse_int()
        if kind in _CELLS_WITH_ATTRIBUTES:
            self.parse_R_object(references)
        self.parse_R_object(references)  # a cell's tag, or else the constant itself
        if kind in (*_CELLS, *_CELLS_WITH_ATTRIBUTES):
            for _ in ("head", "tail"):
                self._skip_constant(self.parse_int(), references)


def parse_leniently(path: Path) -> Any:
    """None unless the file is in R's usual binary format."""
    data = path.read_bytes()
    for mark, unpacker in _UNPACKERS.items():
        data = unpacker.decompress(data) if data.startswith(mark) else data
    data = data.removeprefix(b"RDX2\n").removeprefix(b"RDX3\n")
    if not data.startswith(b"X\n"):
        return None
    stream = memoryview(data)[2:]
    parser = _Parser(stream, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEPTH))  # each object of a workspace nests in the one before
    try:
        return parser.parse_all()
    finally:
        sys.setrecursionlimit(limit)

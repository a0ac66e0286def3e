"""Values to and from R's serialisation format, by way of the rdata package.

This is the one way in and out, for files and for a running R alike. A name or a value therefore
never passes through R's parser.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import sys
import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from .errors import RUnavailable
from .values import GLOBAL_ENVIRONMENT, NULL, Value, text

_LATIN1, _UTF8, _ASCII = 4, 8, 64  # the flags of one string
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252  # types
_BYTECODE_TYPES = (2, 6, 21, 239, 240, 243, 244)
_HAS_ATTRIBUTES = 1 << 9
_DEEPEST = 20_000  # rdata recurses once for each object of a workspace
_NUMBERS = {"b": "LGL", "i": "INT", "f": "REAL"}


@cache
def _rdata() -> Any:
    try:
        import rdata.parser
        import rdata.unparser
    except ImportError:
        raise RUnavailable("The R bridge needs rdata: pip install 'rdata>=1.1'") from None
    return rdata


def loads(data: bytes) -> tuple[Value, bool]:
    """The contents of an .rds or .RData file, and whether they are a workspace of objects."""
    parser = _rdata().parser
    expanders = {
        **parser.DEFAULT_ALTREP_MAP,
        b"compact_intseq": _integer_sequence,
        b"deferred_string": _numbers_as_text,
        b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
    }
    data = _decompressed(data)
    header = re.match(rb"(RDX\d\n)?X\n", data)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST))
    try:
        if header:
            binary = _binary_parser()(
                data[header.end() :], expand_altrep=True, altrep_constructor_dict=expanders
            )
            parsed = binary.parse_all()
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Unknown file type|Wrong extension")
                parsed = parser.parse_data(data, altrep_constructor_dict=expanders)
    finally:
        sys.setrecursionlimit(limit)
    reader = _Reader(parsed.extra.encoding or "utf-8")
    return reader.read(parsed.object), parsed.object.info.type.name == "LIST"


def _decompressed(data: bytes) -> bytes:
    for magic, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if data.startswith(magic):
            return bytes(module.decompress(data))
    return data


@cache
def _binary_parser() -> Any:
    """rdata's parser, with the types that it lacks.

    They are common in a workspace, and in the environment of a formula written inside a function.
    """
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def _parse_array_values(self, dtype: Any, length: int) -> np.ndarray:
            values = super()._parse_array_values(dtype, length)
            if len(values) != length:
                raise EOFError("it ends too soon")
            return values

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            if info_int not in _BYTECODE_TYPES:  # whose flags have been read already
                flags = self.parse_int()
                if flags & 0xFF in (_BASE_NAMESPACE, _UNBOUND):
                    return _node("GLOBALENV")
                if flags & 0xFF == _PACKAGE:
                    self.parse_int()
                    self._parse_vector_value(reference_list)
                    reference_list.append(_node("GLOBALENV"))
                    return reference_list[-1]
                if flags & 0xFF == _RAW:
                    content = np.frombuffer(self.parse_string(self.parse_int()), np.uint8)
                    node = _node("INT", content)
                    if flags & _HAS_ATTRIBUTES:
                        node.attributes = self.parse_R_object(reference_list)
                    return node
                self.file.seek(-4, io.SEEK_CUR)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    return Parser


def _integer_sequence(state: Any) -> tuple[Any, Any]:
    """R's compact a:b. rdata 1.1 cuts a descending one short."""
    length, first, step = (int(number) for number in state.value)
    return _node("INT").info, first + step * np.arange(length, dtype=np.int32)


def _numbers_as_text(state: Any) -> tuple[Any, Any]:
    """R's lazy as.character(), with its NA, its 15 digits and its choice of notation."""
    numbers, penalty = state.value[0].value, int(state.value[1].value[0])

    def spell(number: Any) -> str | None:
        if number is np.ma.masked or np.isnan(number):
            return None
        if isinstance(number, np.integer):
            return str(number)
        rounded = float(f"{number:.15g}")
        fixed = np.format_float_positional(rounded, trim="-")
        scientific = np.format_float_scientific(rounded, trim="-")
        return scientific if len(fixed) > len(scientific) + penalty else fixed

    return _node("STR").info, [_characters(spell(number)) for number in numbers]


class _Reader:
    def __init__(self, native_encoding: str) -> None:
        self.native_encoding = native_encoding

    def string(self, node: Any) -> str | None:
        node = node.referenced_object or node
        if node.info.type.name == "SYM":
            node = node.value
        if node.value is None:
            return None
        marked = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else None
        for encoding in (marked or self.native_encoding, "utf-8"):
            try:
                return str(node.value.decode(encoding))
            except (UnicodeDecodeError, LookupError):
                continue
        return str(node.value.decode("latin-1"))

    def pairs(self, node: Any) -> list[tuple[Any, Value]]:
        found = []
        while node is not None and node.info.type.name in ("LIST", "LANG"):
            head, tail = node.value
            found.append((None if node.tag is None else self.string(node.tag), self.read(head)))
            node = tail
        return found

    def read(self, node: Any) -> Value:
        node = node.referenced_object or node
        kind = node.info.type.name
        if kind in ("NIL", "NILVALUE"):
            return NULL
        if kind == "SYM":
            return Value("symbol", self.string(node))
        if kind in ("ENV", "EXTPTR"):  # these may contain themselves
            return Value("opaque")
        attributes = dict(self.pairs(node.attributes))
        if kind in ("LGL", "INT", "REAL", "CPLX"):
            return Value("numbers", node.value, attributes)
        if kind == "STR":
            return Value("text", [self.string(item) for item in node.value], attributes)
        if kind == "VEC":
            return Value("list", [self.read(item) for item in node.value], attributes)
        if kind == "LANG":
            return Value("call", self.pairs(node), attributes)
        if kind == "LIST":
            names, items = zip(*self.pairs(node), strict=True)
            return Value("list", list(items), {"names": text(names), **attributes})
        return Value("opaque", None, attributes)


def dumps(value: Value) -> bytes:
    """What R's `unserialize` reads; compressed, it is an .rds file."""
    rdata = _rdata()
    versions = rdata.parser.RVersions(format=3, serialized=0x40200, minimum=0x30500)
    whole = rdata.parser.RData(versions, rdata.parser.RExtraInfo("UTF-8"), _write(value))

    class Writer(rdata.unparser.UnparserXDR):  # type: ignore[name-defined]
        def unparse_r_object(self, node: Any) -> None:
            """Adds the global environment, which a formula needs and rdata cannot write."""
            if node.info.type.name == "GLOBALENV":
                self.unparse_int(node.info.type.value)
            else:
                super().unparse_r_object(node)

    output = io.BytesIO()
    Writer(output).unparse_r_data(whole)
    return output.getvalue()


def _node(
    kind: str,
    content: Any = None,
    attributes: dict[str, Value] | None = None,
    tag: Any = None,
    flags: int = 0,
) -> Any:
    parser = _rdata().parser
    info = parser.RObjectInfo(
        parser.RObjectType[kind],
        object="class" in (attributes or {}),
        attributes=bool(attributes),
        tag=tag is not None,
        gp=flags,
        reference=0,
    )
    return parser.RObject(info, content, _pairs(attributes.items()) if attributes else None, tag)


def _characters(string: str | None) -> Any:
    if string is None:
        return _node("CHAR")
    return _node("CHAR", string.encode(), flags=_ASCII if string.isascii() else _UTF8)


def _tag(name: str | None) -> Any:
    return None if name is None else _node("SYM", _characters(name))


def _pairs(items: Iterable[tuple[str | None, Value]]) -> Any:
    tail = _node("NILVALUE")
    for name, item in reversed(list(items)):
        tail = _node("LIST", (_write(item), tail), tag=_tag(name))
    return tail


def _write(value: Value) -> Any:
    content, attributes = value.content, value.attributes
    match value.kind:
        case "numbers":
            return _node(_NUMBERS[content.dtype.kind], content, attributes)
        case "text":
            return _node("STR", [_characters(item) for item in content], attributes)
        case "list":
            return _node("VEC", [_write(item) for item in content], attributes)
        case "symbol":
            return _tag(content)
        case "call":
            return _node("LANG", (_write(content[0][1]), _pairs(content[1:])), attributes)
    return _node("GLOBALENV" if value is GLOBAL_ENVIRONMENT else "NILVALUE")

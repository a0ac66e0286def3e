"""R's formula spellings as Python that patsy can parse, and back again as R's labels."""

from __future__ import annotations

import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from ..errors import InputError

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<quoted>`[^`]+`)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
      | (?P<name>(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
      | (?P<symbol>\*\*|[=!<>]=|&&|\|\||%%|%/%|//|\S)
    )""",
    re.VERBOSE,
)
_PYTHON_SPELLING = {"^": "**", "%%": "%", "%/%": "//", "TRUE": "True", "FALSE": "False"}
_R_SPELLING = {"**": "^", "%": "%%", "//": "%/%", "True": "TRUE", "False": "FALSE"}
# Python's words have the precedence of R's symbols; its own & and | bind too tightly.
_PYTHON_SPELLING |= {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_R_SPELLING |= {"and": "&", "or": "|", "not": "!"}
_SPACED = {"+", "-", "*", "=", "==", "!=", "<", ">", "<=", ">=", "&", "|"}


def tokens(text: str) -> list[tuple[str, str]]:
    """(kind, text) pairs."""
    return [(str(m.lastgroup), m.group(str(m.lastgroup))) for m in _TOKEN.finditer(text)]


@dataclass
class Translation:
    """A formula in Python's syntax. Names that Python cannot spell have aliases."""

    text: str = ""
    columns: dict[str, str] = field(default_factory=dict)  # alias -> column
    spellings: dict[str, str] = field(default_factory=dict)  # alias -> what the user wrote

    def alias(self, column: str, spelling: str) -> str:
        if column.isidentifier() and column.isascii() and not keyword.iskeyword(column):
            return column
        known = {name: alias for alias, name in self.columns.items()}
        alias = known.get(column, f"_column{len(known)}_")
        self.columns[alias], self.spellings[alias] = column, spelling
        return alias

    def label(self, code: str) -> str:
        """Python code from `text`, as R would print it."""
        pieces: list[str] = []
        after_value = False
        for kind, token in tokens(code):
            token = self.spellings.get(token) or _R_SPELLING.get(token, token)
            if kind == "string" and '"' not in token:
                token = f'"{token[1:-1]}"'
            if token == ",":
                pieces.append(", ")
            else:
                pieces.append(f" {token} " if token in _SPACED and after_value else token)
            after_value = token in ")]" or (kind != "symbol" and token not in "&|!")
        return "".join(pieces)


def translate(formula: str, columns: Collection[str], reserved: Collection[str]) -> Translation:
    """`.` stands for the columns that are neither on the left nor `reserved`."""
    result = Translation()
    parts = tokens(formula)
    texts = [text for _, text in parts]
    left = {text.strip("`") for text in texts[: texts.index("~")]} if "~" in texts else set()
    pieces = []
    for position, (kind, token) in enumerate(parts):
        following = texts[position + 1] if position + 1 < len(texts) else ""
        if kind == "quoted":
            token = result.alias(token[1:-1], token)
        elif kind == "name" and following in ("(", "="):
            # A function or an argument: as.factor, Boundary.knots; np.log keeps its dot.
            if token.startswith("as.") or following == "=":
                result.spellings[token.replace(".", "_")] = token
                token = token.replace(".", "_")
        elif kind == "name" and (token in columns or _is_dotted(token)):
            token = result.alias(token, token)
        elif kind == "number":
            token = token.rstrip("L")
        elif token == ".":
            others = [name for name in columns if name not in left and name not in reserved]
            if not others:
                raise InputError("formula uses '.', but data has no other columns.")
            token = f"({' + '.join(result.alias(name, name) for name in others)})"
        else:
            token = _PYTHON_SPELLING.get(token, token)
        pieces.append(token)
    result.text = " ".join(pieces)
    return result


def _is_dotted(name: str) -> bool:
    """A name of R's kind, as opposed to np.pi or a method call."""
    return "." in name and not name.startswith(("np.", "."))

"""The names that people give to the columns of edge lists and training tables."""

import re

LABELS = ("label", "labels", "target", "class")

# What the name of an edge list's value column says about the values. None is a name that says nothing.
VALUES = {
    **dict.fromkeys(("j", "jij", "coupling", "couplings"), "ising"),
    **dict.fromkeys(("q", "qij", "qubo"), "qubo"),
    "bias": "dimod",
    **dict.fromkeys(("weight", "weights"), "maxcut"),
    **dict.fromkeys(("w", "wij", "value")),
}

_NOUNS = ("node", "vertex", "spin", "var", "variable", "site")
_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("source", "destination"), ("start", "end")),
    *(("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("fromnodeid", "tonodeid"), ("tail", "head")),
    *((noun + a, noun + b) for noun in _NOUNS for a, b in ("12", "ab", "ij")),
)


def plain(cell: str) -> str:
    """A column's name with no case, unit or punctuation: `J_ij (meV)` is `jij`."""
    return re.sub(r"\(.*|\[.*|[\W_]", "", cell.lower())


def end_columns(header: list[str] | None) -> tuple[int, int] | None:
    """The two columns that a header names as the ends of an edge."""
    names = [plain(cell) for cell in header or ()]
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)

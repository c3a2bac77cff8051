"""Delimited text, for problems and training tables alike: find where the data starts, then read it in blocks."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oeim.formats import lines, numerals
from oeim.formats.reading import Reading, plural, quote

_HEAD_LINES = 200
_HEAD_CHARACTERS = 100_000
_DELIMITER_NAMES = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "?", "-"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Body(NamedTuple):
    numbers: NDArray[np.float64]  # (rows, numeric columns), all finite
    codes: NDArray[np.int32]  # (rows, named columns), positions in `names`
    names: list[str]  # in order of first appearance
    lines: NDArray[np.int32]


class Sheet:
    """Rows of cells under an optional title and header.

    Attributes:
        rows: the first rows of data, enough to tell the layout by.
        header: the column names, if there are any.
    """

    def __init__(self, text: str, reading: Reading, titled: bool = True) -> None:
        self.text, self.reading = text, reading
        head = _head(text)
        self.delimiter = lines.find_delimiter([line for _, line in head])
        rows = [Row(number, cells) for number, line in head if (cells := lines.split(line, self.delimiter))]
        self._margin = min((_leading_blanks(row.cells) for row in rows if sum(map(bool, row.cells)) > 1), default=0)
        self.rows = [Row(line, self._without_margin(cells)) for line, cells in rows]
        self.header: list[str] | None = None
        self._above = 0
        if titled and self.rows:
            self._find_data()

    @property
    def width(self) -> int:
        """The usual number of cells in a row; in a tie, that of the later rows."""
        return Counter(len(row.cells) for row in reversed(self.rows)).most_common(1)[0][0] if self.rows else 0

    def numeric_columns(self) -> list[int]:
        """The columns that hold numbers in at least half of the later rows, which no title is among."""
        later = [row.cells for row in self.rows[len(self.rows) // 2 :][-20:]]
        numbers = Counter(k for cells in later for k, cell in enumerate(cells) if _is_value(cell))
        return [k for k in range(self.width) if 2 * numbers[k] >= len(later)]

    def take_row(self) -> Row:
        """Remove the first row from the data, and return it."""
        return self.rows.pop(0)

    def take_header(self) -> None:
        self.header = self.take_row().cells

    def count_rows(self) -> int:
        return sum(len(block) for block, _ in self._blocks())

    def read(self, numeric: Sequence[int], named: Sequence[int] = (), width: int | None = None) -> Body:
        """Read the columns `numeric` as numbers and the columns `named` as names, from rows of `width` cells."""
        width = self.width if width is None else width
        mark = self._decimal_mark(numeric, width)
        index: dict[str, int] = {}
        parts = [(np.empty((0, len(numeric))), np.empty((0, len(named)), np.int32), np.empty(0, np.int32))]
        for cells, at in self._cells(width):
            numbers = self._numbers(_columns(cells, numeric, width), at, numeric, mark)
            names = [cell.strip() for cell in _columns(cells, named, width)]
            if "" in names:
                row, column = divmod(names.index(""), len(named))
                raise self.reading.error(f"{self.column_name(named[column])} is empty", at[row])
            codes = np.array([index.setdefault(name, len(index)) for name in names], dtype=np.int32)
            parts.append((numbers, codes.reshape(len(at), len(named)), at))
        if self.delimiter in _DELIMITER_NAMES:
            self.reading.note(f"separated by {_DELIMITER_NAMES[self.delimiter]}")
        if self._above:
            self.reading.note(f"{plural(self._above, 'title line')} skipped")
        numbers, codes, at = (np.concatenate(part) for part in zip(*parts, strict=True))
        if len(at) and (skipped := lines.count_comments(self.text, at[0], at[-1]) if at[-1] - at[0] >= len(at) else 0):
            self.reading.note(f"{plural(skipped, 'comment line')} among the data skipped")
        return Body(numbers, codes, list(index), at)

    def column_name(self, column: int) -> str:
        if self.header and column < len(self.header) and self.header[column]:
            return f"column {quote(self.header[column])}"
        return f"cell {column + 1}"

    def _find_data(self) -> None:
        """Drop the rows above the data. The last of them is the header if it is about as wide as the data."""
        width, numeric = self.width, self.numeric_columns()
        if len(self.rows) == 1 or not numeric:  # nothing to compare with: a title is narrower than the data
            start = next(k for k, row in enumerate(self.rows) if len(row.cells) >= width)
        else:
            start = next((k for k, row in enumerate(self.rows) if _is_data(row.cells, numeric, width)), 0)
        above, self.rows = self.rows[:start], self.rows[start:]
        answer = self.reading.assumed("header")
        # R leaves out the name of its column of row names.
        if above and len(above[-1].cells) >= max(width - 1, min(width, 2)):
            if answer == "no-header":
                self.rows.insert(0, above.pop())
            else:
                self.header = above.pop().cells
        elif answer == "header":
            self.take_header()
        elif answer is None:
            cells = lines.split(lines.comment_above(self.text, self.rows[0].line), self.delimiter)
            if len(cells) == width and not any(map(numerals.is_number, cells)):
                self.header = cells
        self._above = len(above)

    def _without_margin(self, cells: list[str]) -> list[str]:
        return cells if any(cells[: self._margin]) else cells[self._margin :]

    def _blocks(self) -> Iterator[tuple[list[str], NDArray[np.int32]]]:
        return lines.blocks(self.text, self.rows[0].line) if self.rows else iter(())

    def _cells(self, width: int) -> Iterator[tuple[list[str], NDArray[np.int32]]]:
        """Each block's cells, row after row, and its line numbers."""
        for block, at in self._blocks():
            cells = None if self._margin else lines.split_plain(block, self.delimiter, width)
            if cells is None:
                cells = []
                for line, number in zip(block, at, strict=True):
                    row = self._without_margin(lines.split(line, self.delimiter))
                    if self.header and self.delimiter != lines.WHITESPACE and len(row) < width <= len(self.header):
                        row += [""] * (width - len(row))
                    if len(row) != width:
                        found = f"expected {plural(width, 'value')} but found {len(row)}, in {quote(line.strip())}"
                        cut = len(row) < width and self.text.endswith(line)
                        raise self.reading.error(found + (": the file may be truncated" if cut else ""), number)
                    cells += row
            yield cells, at

    def _decimal_mark(self, numeric: Sequence[int], width: int) -> str:
        """The point, unless some number holds a comma. Then the first number that proves either mark decides."""
        if answer := self.reading.assumed("decimal"):
            mark = "," if answer == "decimal-comma" else "."
        elif "," not in self.text or (self.delimiter == "," and '"' not in self.text):
            mark = "."
        else:
            mark = self._proven_mark(numeric, width)
        if mark == ",":
            self.reading.note("decimal commas")
        return mark

    def _proven_mark(self, numeric: Sequence[int], width: int) -> str:
        doubt = None
        for cells, at in self._cells(width):
            for k, cell in enumerate(_columns(cells, numeric, width)):
                if "," in cell or "." in cell:
                    if mark := numerals.proven_mark(cell.strip()):
                        return mark
                    if doubt is None and "," in cell and numerals.is_number(cell.strip()):
                        doubt = cell.strip(), at[k // len(numeric)]
        if doubt is None:
            return "."
        raise self.reading.error(
            f"{doubt[0]} could be {doubt[0].replace(',', '.')} (--assume decimal-comma) "
            f"or {doubt[0].replace(',', '')} (--assume decimal-point)",
            doubt[1],
        )

    def _numbers(
        self, cells: list[str], at: NDArray[np.int32], columns: Sequence[int], mark: str
    ) -> NDArray[np.float64]:
        joined, values = "\n".join(cells), None
        if "_" not in joined and (mark == "." or "." not in joined):
            plain = cells if mark == "." or not cells else joined.replace(",", ".").split("\n")
            with suppress(ValueError):
                values = np.fromiter(map(float, plain), np.float64, len(cells))
        if values is None:
            values = np.array([numerals.parse(cell.strip(), mark) for cell in cells], dtype=np.float64)
        if not np.isfinite(values).all():
            k = int(np.argmin(np.isfinite(values)))
            row, column = divmod(k, len(columns))
            raise self.reading.error(f"{self.column_name(columns[column])} {_fault(cells[k].strip(), mark)}", at[row])
        return values.reshape(len(at), len(columns))


def _head(text: str) -> list[tuple[int, str]]:
    head, length = [], 0
    numbered = (pair for block, at in lines.blocks(text) for pair in zip(at.tolist(), block, strict=True))
    for number, line in itertools.islice(numbered, _HEAD_LINES):
        head.append((number, line))
        length += len(line)
        if length > _HEAD_CHARACTERS and len(head) >= 10:
            break
    return head


def _leading_blanks(cells: list[str]) -> int:
    return next(k for k, cell in enumerate(cells) if cell)


def _is_value(cell: str) -> bool:
    """A number, or a sign that one is missing. Either marks a row as data, so that its fault is reported."""
    return numerals.is_number(cell) or (cell != "" and cell.lower() in _MISSING)


def _is_data(cells: list[str], numeric: list[int], width: int) -> bool:
    """Whether a row holds numbers where the later rows do. One with a few faults is still data."""
    found = [_is_value(cells[k]) for k in numeric if k < len(cells) and cells[k]]
    if len(cells) == 1 < width:
        return False
    return any(found) and (all(found) or (len(cells) >= width and 2 * sum(found) >= len(found)))


def _columns(cells: list[str], columns: Sequence[int], width: int) -> list[str]:
    """Some columns of a block, row after row."""
    if list(columns) == list(range(width)):
        return cells
    picked = [""] * (len(cells) // width * len(columns))
    for k, column in enumerate(columns):
        picked[k :: len(columns)] = cells[column::width]
    return picked


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty"
    if numerals.parse(cell, mark) is not None:
        return f"is {quote(cell)}: every value must be finite"
    if numerals.is_number(cell):
        return f"is {quote(cell)}, but the file's decimal mark is taken to be {mark!r}: use one mark throughout"
    return f"is {quote(cell)}, which is not a number"

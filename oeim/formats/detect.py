"""Tell the format of a text file from its content. The extension only decides between formats that look alike."""

import re

import numpy as np

from oeim.formats import column_names, edge_list, layout, lines, matrix, matrix_market, numerals, sized_lists
from oeim.formats.reading import Reading
from oeim.formats.sheet import Sheet

_OPENING = 1_000_000  # characters searched for a line that names the format


def detect(text: str, reading: Reading) -> str:
    opening = text[:_OPENING]
    if matrix_market.BANNER.search(opening):
        return "mtx"
    if program := sized_lists.PROGRAM_LINE.search(opening):
        return "qbsolv" if program[1].lower() == "qubo" else "dimacs"
    if edge_list.VARTYPE.search(opening):
        return "coo"
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\d-]|<[?!a-zA-Z])', opening):
        raise reading.error("JSON and XML are not read: save the problem as a CSV edge list or matrix")
    sheet = Sheet(text, reading)
    if not sheet.rows:
        raise reading.error("the file holds no rows of data")
    if _names_the_ends(sheet):
        return "edges"
    if _has_size_line(sheet):
        is_qubo = reading.suffix == ".sparse" and reading.assumed("meaning") in (None, "qubo")
        return "biqmac" if is_qubo else "gset"
    if reading.suffix in (".qubo", ".mtx", ".coo") and reading.assumed("meaning") is None:
        return {".qubo": "qbsolv", ".mtx": "mtx", ".coo": "coo"}[reading.suffix]  # to report the missing line
    pairs_of_names = sheet.width == 2 and (sheet.delimiter != lines.WHITESPACE or len(sheet.rows) > 1)
    if not sheet.numeric_columns() and not pairs_of_names:
        raise reading.error("this does not look like a problem: found no columns of numbers", sheet.rows[0].line)
    return "matrix" if sheet.width not in (2, 3) or _is_small_matrix(sheet) else "edges"


def _has_size_line(sheet: Sheet) -> bool:
    """Whether the first row is `n m`, not an edge."""
    first, *rest = (row.cells for row in sheet.rows)
    n, m = (numerals.count(cell) for cell in [*first, ""][:2])
    if n is None or m is None:
        return False
    if len(first) == 2 and any(len(cells) > 2 for cells in rest[:2]):
        return True
    if sheet.width > 3 and rest:
        return False
    spaced = sheet.delimiter == lines.WHITESPACE
    if not all(map(numerals.is_number, first)):  # a remark after the sizes
        return m == sheet.count_rows() - 1 or (spaced and sheet.header is None and n > 1)
    # The first row looks like the others, so only its values can give it away.
    ends = [numerals.count(cell) for cells in rest for cell in cells[:2]]
    top = max((end for end in ends if end is not None), default=0)
    if len(first) > 3 or None in ends or top > n or m > n * (n + 1) // 2:
        return False
    counts_the_rows = m == sheet.count_rows() - 1
    if len(first) == 3:
        doubtful = counts_the_rows and max(n, m) > top + 1
    else:
        no_edge = m > top + 1 or n > top + 1000 or m == top == 0
        if no_edge and (counts_the_rows or m > n):
            return True
        doubtful = counts_the_rows or (spaced and len(rest) < 2 and m > len(rest) and n > 2)
    if doubtful:
        raise sheet.reading.error(
            f"`{n} {m}` could be the numbers of vertices and edges (--format gset) or the first edge (--format edges)",
            sheet.rows[0].line,
        )
    return False


def _names_the_ends(sheet: Sheet) -> bool:
    """Whether the header is that of an edge list. A matrix may have spins named i and j too, but is square."""
    if not column_names.end_columns(sheet.header) or _is_labelled_matrix(sheet):
        return False
    if sheet.width > 3:
        return not len(sheet.numeric_columns()) == sheet.width == sheet.count_rows()
    # A comment that names the columns can stand above a size line.
    return not (len(sheet.rows[0].cells) == 2 < sheet.width and sheet.delimiter == lines.WHITESPACE)


def _is_labelled_matrix(sheet: Sheet) -> bool:
    return sheet.header is not None and layout.names_the_rows(sheet.header[1 - sheet.width :], sheet.rows)


def _is_small_matrix(sheet: Sheet) -> bool:
    """Two or three columns are an edge list, unless they also make a square."""
    rows = [row.cells for row in sheet.rows]
    if _is_labelled_matrix(sheet):
        return True
    numbered = sheet.header is None and matrix.has_numbered_header(sheet, len(rows))
    if numbered and not numerals.is_number(rows[0][0]):
        return True
    rows = rows[numbered:]
    if any(len(cells) != len(rows) or not all(map(numerals.is_number, cells)) for cells in rows):
        return False
    values = np.array([[numerals.value(cell) for cell in cells] for cells in rows], dtype=float)
    symmetric, hollow = np.array_equal(values, values.T), not values.diagonal().any()
    if numbered:
        return symmetric and hollow
    if any(numerals.count(cell) is None for cells in rows for cell in cells[:2]):
        return True
    simple = len({frozenset(pair) for pair in values[:, :2].tolist() if pair[0] != pair[1]}) == len(rows)
    if hollow and not simple:
        return True
    if simple and not hollow and not (symmetric and len(rows) == 3 and sheet.reading.assumed("meaning") == "qubo"):
        return False
    raise sheet.reading.error(
        f"these {len(rows)} rows could be a square matrix (--format matrix) or a list of edges (--format edges)",
        sheet.rows[0].line,
    )

"""Problem files and training tables. docs/problems.md describes the formats."""

from oeim.formats.read import read_problem
from oeim.formats.table import Table, read_table
from oeim.formats.write import write_problem

__all__ = ["Table", "read_problem", "read_table", "write_problem"]

"""Keep users' text from turning into formulas when a CSV file is opened."""

import numbers


def as_text(label: object) -> str:
    """The label, behind an apostrophe if a spreadsheet would otherwise evaluate it."""
    text = str(label)
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula and not isinstance(label, numbers.Real) else text

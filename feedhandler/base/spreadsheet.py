"""CSV as spreadsheets save it, and cells that stay text when one opens them."""

import re

DELIMITER = re.compile(r"[,;\t|]")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")
NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def inert_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula. A negative number stays a number."""
    is_formula = text.startswith(FORMULA_STARTS) or text.lstrip().startswith(FORMULA_STARTS)
    return f"'{text}" if is_formula and not NUMBER.fullmatch(text) else text

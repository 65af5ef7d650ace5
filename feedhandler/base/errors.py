"""The two ways in which input can be bad."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """A file, setting or call that cannot be used. Its text is one line: place, cause and cure."""

    def __str__(self) -> str:
        return one_line(super().__str__())


class DecodeError(Exception):
    """A datagram that does not decode whole."""


def one_line(text: str) -> str:
    """Names come from files and from the wire. What would break the line or steer a terminal is escaped."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known word, or all of them."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f'did you mean "{choices[nearest[0]]}"?'
    return f"known: {', '.join(choices.values()) or 'none'}"

"""The two ways in which input can be bad."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """A file, setting or call that cannot be used. Its text is one line: place, cause and cure."""


class DecodeError(Exception):
    """A datagram that does not decode whole."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known word, or all of them."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f'did you mean "{choices[nearest[0]]}"?'
    return f"known: {', '.join(choices.values()) or 'none'}"

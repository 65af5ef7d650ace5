"""Turns text into field values (FAST 8.1), for initial values and for the encoder."""

import re
from decimal import Decimal

from feedhandler.fast.model import INTEGER_RANGES, MAX_EXPONENT, Meaning, Scalar, Value, Wire

DECIMAL_SYNTAX = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


def decimal_parts(number: Decimal) -> tuple[int, int]:
    """(exponent, mantissa), with no trailing zeros in the mantissa (FAST 6.3.2)."""
    sign, digits, exponent = number.as_tuple()
    mantissa, exponent = int("".join(map(str, digits))) * (-1 if sign else 1), int(exponent)
    while mantissa and mantissa % 10 == 0:
        mantissa, exponent = mantissa // 10, exponent + 1
    low, high = INTEGER_RANGES[Wire.INT64]
    if abs(exponent) > MAX_EXPONENT or not low <= mantissa <= high:
        raise ValueError("it does not fit a FAST decimal")
    return (exponent if mantissa else 0), mantissa


def element_number(scalar: Scalar, names: list[str]) -> int:
    """The wire number of an enum's element, or of several elements of a set."""
    if unknown := [name for name in names if name not in scalar.elements]:
        raise ValueError(f'"{unknown[0]}" is none of {", ".join(scalar.elements)}')
    positions = [scalar.elements.index(name) for name in names]
    return sum({1 << position for position in positions}) if scalar.meaning is Meaning.SET else positions[0]


def parse_initial(scalar: Scalar, text: str) -> Value:
    if scalar.wire in (Wire.ASCII, Wire.UNICODE):
        if scalar.wire is Wire.ASCII and not text.isascii():
            raise ValueError("it is not ASCII")
        return text.encode()
    text = text.strip()
    if scalar.wire is Wire.BYTES:
        return bytes.fromhex("".join(text.split()))
    if scalar.wire is Wire.DECIMAL:
        if not DECIMAL_SYNTAX.fullmatch(text):
            raise ValueError("it is not a decimal number")
        return decimal_parts(Decimal(text))
    if scalar.meaning is Meaning.BOOLEAN and text in ("true", "false"):
        return int(text == "true")
    # The exchange writes wire numbers here, also where an element has a number for its name.
    if not re.fullmatch(r"-?\d+", text):
        if scalar.elements and text:
            return element_number(scalar, text.split())
        raise ValueError("it is not a whole number")
    low, high = INTEGER_RANGES[scalar.wire]
    high = high if scalar.highest is None else scalar.highest
    if not low <= int(text) <= high:
        raise ValueError(f"it is outside {low} to {high}")
    return int(text)

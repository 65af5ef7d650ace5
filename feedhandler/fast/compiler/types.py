"""One emitter per wire type: how its values and deltas are read, and how they are written to a record.

A value is a tuple of one or two 64-bit words, as the dictionary holds it. Reading hands the value to `then`, or
calls `if_null`; each emits the code for its case.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from llvmlite import ir

from feedhandler.fast.compiler.function import I8, I32, I64, POINTER, WORD_SIZE, Cause, Function, IrValue, constant
from feedhandler.fast.compiler.stopbit import STOP_BITS, read_number, skip_to_stop_bit
from feedhandler.fast.model import INTEGER_RANGES, MAX_EXPONENT, Value, Wire

EXPONENT_RANGE = (-MAX_EXPONENT, MAX_EXPONENT)

Words: TypeAlias = tuple[IrValue, ...]
Then: TypeAlias = Callable[[Words], None]
IfNull: TypeAlias = Callable[[], None] | None  # None where the field is not nullable


class TypeEmitter(ABC):
    word_types: tuple[IrValue, ...]
    default_base: Value

    def __init__(self, function: Function, wire: Wire) -> None:
        self.function, self.builder, self.wire = function, function.builder, wire

    @abstractmethod
    def literal(self, value: Value) -> Words: ...

    @abstractmethod
    def read(self, then: Then, if_null: IfNull) -> None: ...

    @abstractmethod
    def read_delta(self, base: Callable[[], Words], then: Then, if_null: IfNull) -> None: ...

    def write(self, record: IrValue, offset: int, value: Words) -> None:
        for index, word in enumerate(value):
            self.function.store(record, offset + 8 * index, word)


class IntegerEmitter(TypeEmitter):
    word_types = (I64,)
    default_base = 0

    def literal(self, value: Value) -> Words:
        assert isinstance(value, int)
        return (constant(value),)

    def read(self, then: Then, if_null: IfNull) -> None:
        read_number(self.function, INTEGER_RANGES[self.wire], lambda number: then((number,)), if_null)

    def read_delta(self, base: Callable[[], Words], then: Then, if_null: IfNull) -> None:
        read_number(
            self.function, INTEGER_RANGES[self.wire], lambda number: then((number,)), if_null, lambda: base()[0]
        )

    def incremented(self, value: Words) -> Words:
        """FAST 6.3.6: the highest value is followed by the lowest."""
        low, high = INTEGER_RANGES[self.wire]
        following = self.builder.add(value[0], constant(1))
        return (self.builder.select(self.function.equals(value[0], high), constant(low), following),)


class DecimalEmitter(TypeEmitter):
    word_types = (I64, I64)
    default_base = (0, 0)

    def literal(self, value: Value) -> Words:
        assert isinstance(value, tuple)
        return tuple(constant(part) for part in value)

    def read(self, then: Then, if_null: IfNull) -> None:
        def read_mantissa(exponent: IrValue) -> None:
            read_number(self.function, INTEGER_RANGES[Wire.INT64], lambda mantissa: then((exponent, mantissa)))

        read_number(self.function, EXPONENT_RANGE, read_mantissa, if_null)

    def read_delta(self, base: Callable[[], Words], then: Then, if_null: IfNull) -> None:
        previous: list[IrValue] = []

        def base_exponent() -> IrValue:
            previous.extend(base())
            return previous[0]

        def read_mantissa(exponent: IrValue) -> None:
            limits = INTEGER_RANGES[Wire.INT64]
            read_number(self.function, limits, lambda mantissa: then((exponent, mantissa)), None, lambda: previous[1])

        read_number(self.function, EXPONENT_RANGE, read_mantissa, if_null, base_exponent)


class BytesEmitter(TypeEmitter):
    """Byte vectors and Unicode strings. A value is a pointer and a length, and is copied only when written."""

    word_types = (POINTER, I64)
    default_base = b""
    data_bits = -1

    def literal(self, value: Value) -> Words:
        assert isinstance(value, bytes)
        module, content = self.function.unit.module, bytearray(value) + bytes(WORD_SIZE)
        kind = ir.ArrayType(I8, len(content))
        text = ir.GlobalVariable(module, kind, module.get_unique_name("initial"))
        text.linkage, text.global_constant, text.initializer = "private", True, kind(content)
        return self.builder.bitcast(text, POINTER), constant(len(value))

    def read(self, then: Then, if_null: IfNull) -> None:
        def take(length: IrValue) -> None:
            function, start = self.function, self.builder.load(self.function.input)
            room = function.distance(start, function.input_end)
            function.fail_if(self.builder.icmp_unsigned(">", length, room), Cause.ENDS_EARLY)
            self.builder.store(function.advance(start, length), function.input)
            then((start, length))

        read_number(self.function, INTEGER_RANGES[Wire.UINT32], take, if_null)

    def read_delta(self, base: Callable[[], Words], then: Then, if_null: IfNull) -> None:
        builder = self.builder

        def combine(subtraction: IrValue, addition: Words) -> None:
            # FAST 6.3.7.3: a negative length works on the front, and is sent one lower so that -0 exists.
            start, length = base()
            at_front = builder.icmp_signed("<", subtraction, constant(0))
            removed = builder.select(at_front, builder.not_(subtraction), subtraction)
            self.function.fail_if(builder.icmp_unsigned(">", removed, length), Cause.REMOVES_TOO_MUCH)
            kept = builder.select(at_front, self.function.advance(start, removed), start), builder.sub(length, removed)
            first = tuple(builder.select(at_front, new, old) for new, old in zip(addition, kept, strict=True))
            second = tuple(builder.select(at_front, old, new) for new, old in zip(addition, kept, strict=True))
            then(self.joined(first, second))

        def read_addition(subtraction: IrValue) -> None:
            self.read(lambda addition: combine(subtraction, addition), None)

        read_number(self.function, INTEGER_RANGES[Wire.INT32], read_addition, if_null)

    def with_tail(self, base: Words, tail: Words) -> Words:
        spare = self.builder.sub(base[1], tail[1])
        kept = self.builder.select(self.builder.icmp_signed(">", spare, constant(0)), spare, constant(0))
        return self.joined((base[0], kept), tail)

    def write(self, record: IrValue, offset: int, value: Words) -> None:
        start, length = self.joined(value)
        self.function.store(
            record, offset, self.builder.trunc(self.function.distance(self.function.message, start), I32)
        )
        self.function.store(record, offset + 4, self.builder.trunc(length, I32))

    def joined(self, *parts: Words) -> Words:
        """Copies the parts to the output, one after the other."""
        length = constant(0)
        for _, part_length in parts:
            length = self.builder.add(length, part_length)
        start = target = self.function.allocate(length)
        for source, part_length in parts:
            self.copy(target, source, part_length)
            target = self.function.advance(target, part_length)
        return start, length

    def copy(self, target: IrValue, source: IrValue, length: IrValue) -> None:
        """A short one as a word. Initial values and the output have a word to spare, but the datagram has not."""
        function, builder, mask = self.function, self.builder, constant(self.data_bits)
        is_short = builder.icmp_unsigned("<", builder.sub(length, constant(1)), constant(WORD_SIZE))
        with builder.if_else(builder.and_(is_short, function.has_word_at(source)), likely=True) as (short, other):
            with short:
                unused_bits = builder.sub(constant(64), builder.shl(length, constant(3)))
                function.store(target, 0, builder.and_(function.load(source, 0), builder.lshr(mask, unused_bits)))
            with other:
                builder.call(self.copier(), [target, source, length, mask])

    def copier(self) -> IrValue:
        module = self.function.unit.module
        if "copy_bytes" not in module.globals:
            copier = ir.Function(module, ir.FunctionType(I64, [POINTER, POINTER, I64, I64]), "copy_bytes")
            copier.linkage = "internal"
            copier.attributes.add("noinline")
            target, source, length, mask = copier.args
            body = Function(self.function.unit, copier)
            builder = body.builder

            def copy_at(offset: IrValue, kind: IrValue) -> None:
                body.store(target, offset, builder.and_(body.load(source, offset, kind), builder.trunc(mask, kind)))

            with builder.if_else(builder.icmp_unsigned("<", length, constant(WORD_SIZE))) as (by_bytes, by_words):
                with by_bytes, body.repeat(length) as index:
                    copy_at(index, I8)
                with by_words:
                    with body.repeat(builder.lshr(length, constant(3))) as index:
                        copy_at(builder.shl(index, constant(3)), I64)
                    copy_at(builder.sub(length, constant(WORD_SIZE)), I64)
            builder.ret(length)
        return module.globals["copy_bytes"]


class AsciiEmitter(BytesEmitter):
    data_bits = ~STOP_BITS  # the last character carries the stop bit

    def read(self, then: Then, if_null: IfNull) -> None:
        function, builder = self.function, self.builder
        start = builder.load(function.input)
        skip_to_stop_bit(function)
        text = self.without_preamble((start, function.distance(start, builder.load(function.input))))
        if if_null:
            function.either(function.equals(text[1], 0), if_null, lambda: then(self.without_preamble(text)))
        else:
            then(text)

    def without_preamble(self, text: Words) -> Words:
        """FAST 10.6.3: a leading zero is no character. The text is not empty."""
        start, length = text
        is_zero = self.function.equals(self.builder.and_(self.builder.load(start), constant(0x7F, I8)), 0)
        skipped = self.builder.zext(is_zero, I64)
        return self.function.advance(start, skipped), self.builder.sub(length, skipped)


def type_emitter(function: Function, wire: Wire) -> TypeEmitter:
    if wire in INTEGER_RANGES:
        return IntegerEmitter(function, wire)
    if wire is Wire.DECIMAL:
        return DecimalEmitter(function, wire)
    return (AsciiEmitter if wire is Wire.ASCII else BytesEmitter)(function, wire)

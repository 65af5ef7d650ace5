"""Reads stop-bit encoded integers and presence maps (FAST 10.2, 10.5, 10.6.1)."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

from llvmlite import ir

from feedhandler.fast.compiler.function import (
    CAUSE_BITS,
    I1,
    I8,
    I64,
    I128,
    POINTER,
    WORD_SIZE,
    Cause,
    Function,
    IrValue,
    constant,
)

NULL = -0x80
SHORT_BYTES = 3  # up to here, byte by byte is quicker than a word at once
STOP_BITS = 0x8080_8080_8080_8080
# Each step closes the holes between neighbouring groups of data bits: (low mask, high mask, width of the hole).
PACKING_STEPS = (
    (0x007F_007F_007F_007F, 0x7F00_7F00_7F00_7F00, 1),
    (0x0000_3FFF_0000_3FFF, 0x3FFF_0000_3FFF_0000, 2),
    (0x0000_0000_0FFF_FFFF, 0x0FFF_FFFF_0000_0000, 4),
)


@dataclass(frozen=True)
class Number:
    """How an integer is sent, and the range that it must end up in once any base is added."""

    low: int
    high: int
    is_delta: bool = False
    is_nullable: bool = False

    @property
    def is_signed(self) -> bool:
        return self.is_delta or self.low < 0


def read_number(
    function: Function,
    limits: tuple[int, int],
    then: Callable[[IrValue], None],
    if_null: Callable[[], None] | None = None,
    base: Callable[[], IrValue] | None = None,
) -> None:
    """Emits `then` with the value, or `if_null`. One byte is read in line; a call reads more. A delta has a `base`."""
    number = Number(*limits, is_delta=bool(base), is_nullable=bool(if_null))
    builder, start = function.builder, function.builder.load(function.input)
    byte, result = function.next_byte(), function.variable(I64)

    def read_value() -> None:
        previous = base() if base else constant(0)
        with builder.if_else(function.has_stop_bit(byte), likely=True) as (one_byte, longer):
            with one_byte:
                small = _data_bits(builder, byte, I64, number.is_signed)
                small = without_null(builder, small, number.is_signed) if number.is_nullable else small
                builder.store(_checked_sum(function, number, previous, small), result)
            with longer:
                pair = builder.call(_long_reader(function.unit.module, number), [start, function.input_end, previous])
                value, after = builder.extract_value(pair, 0), builder.extract_value(pair, 1)
                # With no place after it, the value is the cause.
                error = builder.sub(constant(-(function.place << CAUSE_BITS)), value)
                function.fail_if(builder.icmp_unsigned("==", after, POINTER(None)), error)
                builder.store(after, function.input)
                builder.store(value, result)
        then(builder.load(result))

    if if_null:
        function.either(function.equals(byte, NULL), if_null, read_value)
    else:
        read_value()


def without_null(builder: IrValue, sent: IrValue, signed: bool) -> IrValue:
    """FAST 10.6.1: where null is possible, it is 0, and all numbers from 0 up are sent one higher."""
    is_positive = builder.icmp_signed(">", sent, constant(0, sent.type))
    return builder.sub(sent, builder.zext(is_positive, sent.type) if signed else constant(1, sent.type))


def _checked_sum(function: Function, number: Number, base: IrValue, small: IrValue) -> IrValue:
    builder = function.builder
    if number.high - number.low == (1 << 64) - 1 and number.is_delta:
        offset = constant(0 if number.low else -(1 << 63))  # makes an unsigned overflow a signed one
        moved = builder.sadd_with_overflow(builder.xor(base, offset), small)
        function.fail_if(builder.extract_value(moved, 1), Cause.OVERFLOW)
        return builder.xor(builder.extract_value(moved, 0), offset)
    total = builder.add(base, small)
    if number.is_delta or number.high < 0x7F:
        function.require_range(total, number.low, number.high, Cause.OVERFLOW)
    return total


def skip_to_stop_bit(function: Function) -> None:
    """And past it. A word at a time, until near the end of the datagram."""
    builder = function.builder
    with function.loop() as leave_if:
        at = builder.load(function.input)
        with builder.if_else(function.has_word_at(at), likely=True) as (by_word, by_byte):
            with by_word:
                stops = builder.and_(function.load(at, 0), constant(STOP_BITS))
                with builder.if_then(builder.not_(function.equals(stops, 0)), likely=True):
                    last = builder.lshr(builder.cttz(stops, constant(1, I1)), constant(3))
                    builder.store(function.advance(function.advance(at, last), 1), function.input)
                    leave_if(constant(1, I1))
                builder.store(function.advance(at, WORD_SIZE), function.input)
            with by_byte:
                leave_if(function.has_stop_bit(function.next_byte()))


def read_presence_map(function: Function) -> None:
    """Leaves the map's bits at the top of the function's presence variable."""
    builder, kind = function.builder, function.unit.presence_type
    first = function.next_byte()
    builder.store(builder.shl(builder.zext(first, kind), constant(kind.width - 7, kind)), function.presence)
    with builder.if_then(builder.not_(function.has_stop_bit(first)), likely=False):
        shift = function.variable(kind)
        builder.store(constant(kind.width - 14, kind), shift)
        with function.loop() as leave_if:
            byte, position = function.next_byte(), builder.load(shift)
            bits = _data_bits(builder, byte, kind, signed=False)
            with builder.if_else(builder.icmp_signed(">=", position, constant(0, kind))) as (fits, beyond):
                with fits:
                    merged = builder.or_(builder.load(function.presence), builder.shl(bits, position))
                    builder.store(merged, function.presence)
                with beyond:
                    function.require_zero(bits, Cause.SPARE_BITS)
            leave_if(function.has_stop_bit(byte))
            builder.store(builder.sub(position, constant(7, kind)), shift)


def _data_bits(builder: IrValue, byte: IrValue, kind: IrValue, signed: bool) -> IrValue:
    if signed:
        return builder.sext(builder.ashr(builder.shl(byte, constant(1, I8)), constant(1, I8)), kind)
    return builder.zext(builder.and_(byte, constant(0x7F, I8)), kind)


def _long_reader(module: IrValue, number: Number) -> IrValue:
    name = "_".join(map(str, ("read", *astuple(number))))
    if name not in module.globals:
        _LongReader(module, name, number).emit()
    return module.globals[name]


class _LongReader:
    """(start, end, base) -> (value, after), for an integer whose first byte is there and has no stop bit."""

    def __init__(self, module: IrValue, name: str, number: Number) -> None:
        self.number, self.signed, self.pair = number, number.is_signed, ir.LiteralStructType([I64, POINTER])
        function = ir.Function(module, ir.FunctionType(self.pair, [POINTER, POINTER, I64]), name)
        function.linkage, function.calling_convention = "internal", "fastcc"
        function.attributes.add("noinline")
        self.start, self.end, self.base = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())

    def emit(self) -> None:
        builder = self.builder
        value, cursor = builder.alloca(I128), builder.alloca(POINTER)
        first = so_far = _data_bits(builder, builder.load(self.start), I64, self.signed)
        for index in range(1, SHORT_BYTES):
            so_far = self.append_byte(so_far, self.at(index))
        with builder.if_then(builder.icmp_unsigned("<", self.at(8), self.end), likely=True):
            self.append_byte(self.first_eight_bytes(), self.at(8))
        # Near the end of the datagram, or beyond 63 bits.
        builder.store(builder.sext(first, I128), value)
        builder.store(self.at(1), cursor)
        each_byte = builder.append_basic_block()
        builder.branch(each_byte)
        builder.position_at_end(each_byte)
        so_far, at = builder.load(value), builder.load(cursor)
        sign_and_top = builder.add(builder.ashr(so_far, constant(64, I128)), constant(1, I128))
        self.fail_if(builder.icmp_unsigned(">", sign_and_top, constant(1, I128)), Cause.OVERFLOW)
        builder.store(self.append_byte(so_far, at), value)
        builder.store(builder.gep(at, [constant(1)]), cursor)
        builder.branch(each_byte)

    def at(self, index: int) -> IrValue:
        return self.builder.gep(self.start, [constant(index)])

    def leave(self, value: IrValue, after: IrValue) -> None:
        self.builder.ret(
            self.builder.insert_value(self.builder.insert_value(self.pair(ir.Undefined), value, 0), after, 1)
        )

    def fail_if(self, condition: IrValue, cause: Cause) -> None:
        with self.builder.if_then(condition, likely=False):
            self.leave(constant(cause.number), POINTER(None))

    def finish(self, sent: IrValue, after: IrValue) -> None:
        builder, number = self.builder, self.number
        if number.is_nullable:
            self.fail_if(builder.icmp_signed("==", sent, constant(0, sent.type)), Cause.OVERLONG_NULL)
            sent = without_null(builder, sent, self.signed)
        kind = I128 if number.high >> 32 else sent.type
        total = builder.sext(sent, kind)
        if number.is_delta:
            total = builder.add(total, (builder.sext if number.low else builder.zext)(self.base, kind))
        above_low = builder.sub(total, constant(number.low, kind))
        self.fail_if(builder.icmp_unsigned(">", above_low, constant(number.high - number.low, kind)), Cause.OVERFLOW)
        self.leave(builder.trunc(total, I64), after)

    def append_byte(self, number: IrValue, at: IrValue) -> IrValue:
        """Returns from the reader if that was the last byte."""
        builder = self.builder
        self.fail_if(builder.icmp_unsigned(">=", at, self.end), Cause.ENDS_EARLY)
        byte = builder.load(at)
        number = builder.or_(
            builder.shl(number, constant(7, number.type)), _data_bits(builder, byte, number.type, False)
        )
        with builder.if_then(builder.icmp_signed("<", byte, constant(0, I8))):
            self.finish(number, builder.gep(at, [constant(1)]))
        return number

    def first_eight_bytes(self) -> IrValue:
        """In one go, with no branch on the length. Returns from the reader if the stop bit is among them."""
        builder = self.builder
        word = builder.load(builder.bitcast(self.start, I64.as_pointer()), align=1)
        stops, bits = builder.and_(word, constant(STOP_BITS)), builder.bswap(word)
        for low, high, hole in PACKING_STEPS:
            upper = builder.lshr(builder.and_(bits, constant(high)), constant(hole))
            bits = builder.or_(builder.and_(bits, constant(low)), upper)
        bits, shift_down = builder.shl(bits, constant(8)), builder.ashr if self.signed else builder.lshr
        with builder.if_then(builder.icmp_unsigned("!=", stops, constant(0))):
            last = builder.lshr(builder.cttz(stops, constant(1, I1)), constant(3))
            unused = builder.sub(constant(57), builder.mul(last, constant(7)))
            self.finish(shift_down(bits, unused), builder.gep(self.start, [builder.add(last, constant(1))]))
        return shift_down(bits, constant(8))

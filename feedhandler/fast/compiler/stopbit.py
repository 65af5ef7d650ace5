"""Reads stop-bit encoded integers and presence maps (FAST 10.2, 10.5, 10.6.1)."""

from llvmlite import ir

from feedhandler.fast.compiler.function import I1, I8, I64, POINTER, Cause, Function, IrValue, constant

STOP_BITS = 0x8080_8080_8080_8080
# Each step closes the holes between neighbouring groups of data bits: (low mask, high mask, width of the hole).
PACKING_STEPS = (
    (0x007F_007F_007F_007F, 0x7F00_7F00_7F00_7F00, 1),
    (0x0000_3FFF_0000_3FFF, 0x3FFF_0000_3FFF_0000, 2),
    (0x0000_0000_0FFF_FFFF, 0x0FFF_FFFF_0000_0000, 4),
)


def read_integer(function: Function, kind: IrValue, signed: bool) -> IrValue:
    """Reads an integer into `kind`, which is wider than the field so that the caller can check the range."""
    builder, start = function.builder, function.builder.load(function.input)
    byte = function.next_byte()
    result = function.variable(kind)
    with builder.if_else(function.has_stop_bit(byte)) as (one_byte, longer):
        with one_byte:
            builder.store(_data_bits(builder, byte, kind, signed), result)
        with longer:
            pair = builder.call(_long_reader(function.unit.module, kind, signed), [start, function.input_end])
            value, after = builder.extract_value(pair, 0), builder.extract_value(pair, 1)
            codes = function.error_code(Cause.ENDS_EARLY), function.error_code(Cause.OVERFLOW)
            cause = builder.select(function.equals(value, 0), *codes)
            function.fail_if(builder.icmp_unsigned("==", after, POINTER(None)), cause)
            builder.store(after, function.input)
            builder.store(value, result)
    return builder.load(result)


def read_presence_map(function: Function) -> None:
    """Leaves the map's bits at the top of the function's presence variable."""
    builder, kind = function.builder, function.unit.presence_type
    first = function.next_byte()
    builder.store(builder.shl(builder.zext(first, kind), constant(kind.width - 7, kind)), function.presence)
    with builder.if_then(builder.not_(function.has_stop_bit(first))):
        shift = function.variable(kind)
        builder.store(constant(kind.width - 14, kind), shift)
        with function.loop() as loop:
            byte, position = function.next_byte(), builder.load(shift)
            bits = _data_bits(builder, byte, kind, signed=False)
            with builder.if_else(builder.icmp_signed(">=", position, constant(0, kind))) as (fits, beyond):
                with fits:
                    merged = builder.or_(builder.load(function.presence), builder.shl(bits, position))
                    builder.store(merged, function.presence)
                with beyond:
                    function.fail_if(builder.not_(function.equals(bits, 0)), Cause.SPARE_BITS)
            loop.leave_if(function.has_stop_bit(byte))
            builder.store(builder.sub(position, constant(7, kind)), shift)


def _data_bits(builder: IrValue, byte: IrValue, kind: IrValue, signed: bool) -> IrValue:
    if signed:
        return builder.sext(builder.ashr(builder.shl(byte, constant(1, I8)), constant(1, I8)), kind)
    return builder.zext(builder.and_(byte, constant(0x7F, I8)), kind)


def _long_reader(module: IrValue, kind: IrValue, signed: bool) -> IrValue:
    """(start, end) -> (value, after), for start < end. On an error `after` is null, and value 0 means cut short."""
    name = f"read_{'signed' if signed else 'unsigned'}_{kind.width}"
    if name in module.globals:
        return module.globals[name]
    pair = ir.LiteralStructType([kind, POINTER])
    reader = ir.Function(module, ir.FunctionType(pair, [POINTER, POINTER]), name)
    reader.linkage, reader.calling_convention = "internal", "fastcc"
    reader.attributes.add("noinline")
    start, end = reader.args
    builder = ir.IRBuilder(reader.append_basic_block())
    value, cursor = builder.alloca(kind), builder.alloca(POINTER)

    def finish(result: IrValue, after: IrValue) -> None:
        builder.ret(builder.insert_value(builder.insert_value(pair(ir.Undefined), result, 0), after, 1))

    room = builder.sub(builder.ptrtoint(end, I64), builder.ptrtoint(start, I64))
    with builder.if_else(builder.icmp_unsigned(">=", room, constant(8)), likely=True) as (at_once, near_the_end):
        with at_once:
            # Eight bytes in one go, with no branch on the length.
            word = builder.load(builder.bitcast(start, I64.as_pointer()), align=1)
            stops = builder.and_(word, constant(STOP_BITS))
            last = builder.lshr(builder.cttz(builder.or_(stops, constant(1 << 63)), constant(1, I1)), constant(3))
            bits = builder.bswap(word)
            for low, high, hole in PACKING_STEPS:
                upper = builder.lshr(builder.and_(bits, constant(high)), constant(hole))
                bits = builder.or_(builder.and_(bits, constant(low)), upper)
            bits, unused = builder.shl(bits, constant(8)), builder.sub(constant(57), builder.mul(last, constant(7)))
            shifted = builder.ashr(bits, unused) if signed else builder.lshr(bits, unused)
            number, after = builder.sext(shifted, kind), builder.gep(start, [builder.add(last, constant(1))])
            with builder.if_then(builder.icmp_unsigned("!=", stops, constant(0)), likely=True):
                finish(number, after)
            builder.store(number, value)
            builder.store(after, cursor)
        with near_the_end:
            first = _data_bits(builder, builder.load(start), kind, signed)
            builder.store(builder.ashr(first, constant(7, kind)), value)  # the sign alone
            builder.store(start, cursor)
    each_byte = builder.append_basic_block()
    builder.branch(each_byte)
    builder.position_at_end(each_byte)
    at, so_far = builder.load(cursor), builder.load(value)
    with builder.if_then(builder.icmp_unsigned(">=", at, end), likely=False):
        finish(constant(0, kind), POINTER(None))
    sign_and_top = builder.add(builder.ashr(so_far, constant(kind.width - 16, kind)), constant(1, kind))
    with builder.if_then(builder.icmp_unsigned(">", sign_and_top, constant(1, kind)), likely=False):
        finish(constant(1, kind), POINTER(None))
    byte, after = builder.load(at), builder.gep(at, [constant(1)])
    number = builder.or_(builder.shl(so_far, constant(7, kind)), _data_bits(builder, byte, kind, signed=False))
    with builder.if_then(builder.icmp_signed("<", byte, constant(0, I8))):
        finish(number, after)
    builder.store(number, value)
    builder.store(after, cursor)
    builder.branch(each_byte)
    return reader

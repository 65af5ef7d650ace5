"""Emits a function for each template, and the loop over a datagram's messages."""

from collections import defaultdict
from collections.abc import Container, Iterator
from collections.abc import Sequence as ListOf
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from llvmlite import ir

from feedhandler.base.layout import ABSENT, Kind, Layout, Slot
from feedhandler.fast.compiler import function as state
from feedhandler.fast.compiler.function import I1, I8, I64, POINTER, Cause, Function, IrValue, Unit, constant
from feedhandler.fast.compiler.operators import ScalarEmitter
from feedhandler.fast.compiler.stopbit import read_number, read_presence_map, without_null
from feedhandler.fast.model import (
    INTEGER_RANGES,
    MAX_EXPONENT,
    RESET_TEMPLATE_ID,
    STRING_WIRES,
    BitGroup,
    DictionaryKey,
    DynamicReference,
    Field,
    Group,
    Scalar,
    Sequence,
    SplitDecimal,
    Template,
    Wire,
    presence_bits,
    segment_scalars,
)
from feedhandler.fast.planner import MESSAGE_INFO_OFFSET, SLOT_SIZE

ENTRY_POINT = "decode"
MAX_NESTED_MESSAGES = 16
NO_TEMPLATE = -1


def build_decoder(templates: ListOf[Template], layouts: ListOf[Layout], tuned: Container[str]) -> Unit:
    """`decode(data, size, output, capacity)` returns the size of the records written, or a negative error code."""
    segments = [segment for template in templates for segment in _segments(template.fields)]
    users: dict[DictionaryKey, list[Scalar]] = defaultdict(list)
    for scalar in (scalar for segment in segments for scalar in segment_scalars(*segment)):
        if scalar.operator.name in ("copy", "increment", "delta", "tail"):
            users[scalar.operator.key].append(scalar)
    zeroed = [key for key, scalars in users.items() if _is_always_a_delta_from_zero(scalars)]
    dictionary = {key: index for index, key in enumerate(dict.fromkeys([*zeroed, *users]))}
    # Room for the template id's bit, and for whole bytes of the map.
    widest = max(presence_bits(*segment) for segment in segments) + 1 + 6
    unit = Unit(ir.Module(), ir.IntType(64 * -(-widest // 64)), dictionary, len(zeroed))
    dispatcher = _declare(unit, "message", I64)
    decoders = {}
    for index, (template, layout) in enumerate(zip(templates, layouts, strict=True)):
        decoders[template.id] = _declare(unit, f"template_{template.id}", I64, unit.presence_type)
        # Not inlining keeps compile time linear in the number of templates; not optimizing makes it short.
        for attribute in ("noinline",) if template.name in tuned else ("noinline", "optnone"):
            decoders[template.id].attributes.add(attribute)
        _TemplateEmitter(unit, decoders[template.id], dispatcher).emit(template, layout, index)
    _emit_dispatcher(unit, dispatcher, decoders)
    _emit_entry_point(unit, dispatcher)
    return unit


def _is_always_a_delta_from_zero(users: list[Scalar]) -> bool:
    """As most prices and sizes are. Such an entry is never empty, and undefined is the same as zero."""
    wire = users[0].wire
    return wire not in STRING_WIRES and all(
        (user.wire, user.operator.name, user.operator.initial) == (wire, "delta", None) for user in users
    )


def _segments(fields: tuple[Field, ...]) -> Iterator[tuple[Field, ...]]:
    yield fields
    for field in fields:
        if isinstance(field, Group | Sequence):
            yield from _segments(field.fields)


def _declare(unit: Unit, name: str, *arguments: IrValue) -> IrValue:
    """A function of the decoding state and `arguments` that returns 0 or an error code."""
    declared = ir.Function(unit.module, ir.FunctionType(I64, [POINTER, *arguments]), name)
    declared.linkage = "internal"
    declared.args[0].add_attribute("noalias")
    return declared


def _call(function: Function, callee: IrValue, *arguments: IrValue) -> None:
    result = function.builder.call(callee, [function.state, *arguments])
    function.require_zero(result, result)


def _reset_dictionary(function: Function) -> None:
    unit = function.unit
    memset = unit.module.declare_intrinsic("llvm.memset", [POINTER, I64])
    zeroed_size = unit.zeroed_count * state.DICTIONARY_VALUE_SIZE
    start, size = (
        function.advance(function.state, unit.dictionary_states - zeroed_size),
        zeroed_size + len(unit.dictionary),
    )
    function.builder.call(memset, [start, constant(0, I8), constant(size), constant(0, I1)])


def _reset(function: Function) -> None:
    _reset_dictionary(function)
    function.store(function.state, state.TEMPLATE_ID, constant(NO_TEMPLATE))


def _require_no_spare_bits(function: Function) -> None:
    """FAST 10.5: often the only sign that the templates are another release's."""
    function.require_zero(function.builder.load(function.presence), Cause.SPARE_BITS)


def _emit_entry_point(unit: Unit, dispatcher: IrValue) -> None:
    entry = ir.Function(unit.module, ir.FunctionType(I64, [POINTER, I64, POINTER, I64]), ENTRY_POINT)
    data, size, output, capacity = entry.args
    function = Function(unit, entry)
    words = (unit.dictionary_states + len(unit.dictionary)) // 8 + 1
    function.state = function.builder.bitcast(function.variable(I64, words), POINTER)
    end = function.advance(data, size)
    function.store(function.state, state.INPUT, data)
    function.store(function.state, state.INPUT_END, end)
    function.store(function.state, state.OUTPUT, output)
    # Strings are read and written by the word, so the last word of the output is left spare.
    room = function.builder.sub(capacity, constant(state.WORD_SIZE))
    room = function.builder.select(function.builder.icmp_signed(">", room, constant(0)), room, constant(0))
    function.store(function.state, state.OUTPUT_END, function.advance(output, room))
    _reset(function)
    with function.loop() as leave_if:
        leave_if(function.builder.icmp_unsigned("==", function.load(function.state, state.INPUT, POINTER), end))
        _call(function, dispatcher, constant(0))
    function.builder.ret(function.distance(output, function.load(function.state, state.OUTPUT, POINTER)))


def _emit_dispatcher(unit: Unit, dispatcher: IrValue, decoders: dict[int, IrValue]) -> None:
    dispatcher.attributes.add("alwaysinline")
    function = Function(unit, dispatcher)
    builder = function.builder
    function.state, depth = dispatcher.args
    function.load_cursors()
    function.name_place("presence map")
    read_presence_map(function)
    function.name_place("template id")
    with builder.if_then(function.next_presence_bit()):
        read_number(function, INTEGER_RANGES[Wire.UINT32], partial(function.store, function.state, state.TEMPLATE_ID))
    template_id = function.load(function.state, state.TEMPLATE_ID)
    function.fail_if(function.equals(template_id, NO_TEMPLATE), Cause.NO_PREVIOUS_VALUE)
    function.save_cursors()
    choice = builder.switch(template_id, builder.append_basic_block("unknown"))
    for number, decoder in decoders.items():
        builder.position_at_end(builder.append_basic_block())
        choice.add_case(constant(number), builder.block)
        builder.ret(builder.call(decoder, [function.state, depth, builder.load(function.presence)]))
    builder.position_at_end(choice.default)
    is_reset = builder.and_(function.equals(template_id, RESET_TEMPLATE_ID), function.equals(depth, 0))
    function.fail_if(builder.not_(is_reset), Cause.UNKNOWN_TEMPLATE)
    _require_no_spare_bits(function)
    _reset(function)
    builder.ret(constant(0))


class _TemplateEmitter:
    def __init__(self, unit: Unit, declared: IrValue, dispatcher: IrValue) -> None:
        self.function, self.dispatcher = Function(unit, declared), dispatcher
        self.builder = self.function.builder
        self.function.state, self.depth, presence = declared.args
        self.builder.store(presence, self.function.presence)

    def emit(self, template: Template, layout: Layout, index: int) -> None:
        function = self.function
        function.load_cursors()
        function.name_place(template.name)
        if template.resets:
            _reset_dictionary(function)
        function.message = record = function.allocate(constant(layout.size))
        function.store(record, 0, constant(ABSENT))
        self.fields(template.fields, layout, record, template.name)
        _require_no_spare_bits(function)
        size = function.distance(record, self.builder.load(function.output))
        function.store(record, MESSAGE_INFO_OFFSET, self.builder.or_(size, constant(index << 32)))
        function.save_cursors()
        self.builder.ret(constant(0))

    def fields(self, fields: tuple[Field, ...], layout: Layout | None, record: IrValue, path: str) -> None:
        assert layout
        for field, slot in zip(fields, layout.slots, strict=True):
            place = f"{path}.{field.name}"
            self.function.name_place(place)
            match field:
                case Scalar() if slot.kind is not Kind.CONSTANT:
                    ScalarEmitter(self.function, field, record, slot).emit()
                case SplitDecimal():
                    self.split_decimal(field, record, slot)
                case Group():
                    self.group(field, record, slot, place)
                case Sequence():
                    self.sequence(field, record, slot, place)
                case BitGroup():
                    self.bit_group(field, record, slot)
                case DynamicReference():
                    self.nested_message(record, slot)
        self.function.name_place(path)

    def segment(self, fields: tuple[Field, ...], layout: Layout | None, record: IrValue, path: str) -> None:
        """FAST 6.2.5, 6.2.6: a group or an entry has its own presence map only if a field needs one."""
        if not presence_bits(*fields):
            self.fields(fields, layout, record, path)
            return
        outer = self.builder.load(self.function.presence)
        read_presence_map(self.function)
        self.fields(fields, layout, record, path)
        _require_no_spare_bits(self.function)
        self.builder.store(outer, self.function.presence)

    @contextmanager
    def if_present(self, scalar: Scalar, record: IrValue, slot: Slot) -> Iterator[IrValue]:
        """Decodes `scalar` into `slot`; the block's code runs with its value unless it is absent."""
        ScalarEmitter(self.function, scalar, record, slot).emit()
        value = self.function.load(record, slot.offset)
        with self.builder.if_then(self.builder.not_(self.function.equals(value, ABSENT))):
            yield value

    def split_decimal(self, field: SplitDecimal, record: IrValue, slot: Slot) -> None:
        with self.if_present(field.exponent, record, slot) as exponent:
            self.function.require_range(exponent, -MAX_EXPONENT, MAX_EXPONENT, Cause.OVERFLOW)
            ScalarEmitter(self.function, field.mantissa, record, replace(slot, offset=slot.offset + SLOT_SIZE)).emit()

    def group(self, group: Group, record: IrValue, slot: Slot, path: str) -> None:
        is_present = self.function.next_presence_bit() if group.optional else constant(1, I1)
        with self.builder.if_else(is_present) as (present, absent):
            with present:
                self.function.store(record, slot.offset, constant(1))
                self.segment(group.fields, slot.members, record, path)
            with absent:
                self.clear_group(record, slot)

    def clear_group(self, record: IrValue, slot: Slot) -> None:
        """Marks the members absent too, so that the engine can read one without asking for its group."""
        assert slot.members
        for offset in range(slot.offset, slot.members.size, SLOT_SIZE):
            self.function.store(record, offset, constant(ABSENT))

    def sequence(self, sequence: Sequence, record: IrValue, slot: Slot, path: str) -> None:
        assert slot.members
        function, stride = self.function, constant(slot.members.size)
        with self.if_present(sequence.length, record, slot) as count:
            first = function.allocate(self.builder.mul(count, stride))
            function.store(record, slot.offset + SLOT_SIZE, function.distance(function.message, first))
            with function.repeat(count) as index:
                entry = function.advance(first, self.builder.mul(index, stride))
                function.store(entry, 0, constant(ABSENT))
                self.segment(sequence.fields, slot.members, entry, path)

    def bit_group(self, group: BitGroup, record: IrValue, slot: Slot) -> None:
        assert slot.members
        builder, function = self.builder, self.function
        self.clear_group(record, slot)
        shift = 7 * group.wire_bytes
        used = sum(width for _, width in group.members)
        # The first member's slot says for a moment whether the group is present, since all 64 bits can arrive.
        presence_offset = slot.members.slots[0].offset
        ScalarEmitter(function, group.packed, record, replace(slot, presence_offset=presence_offset)).emit()
        with builder.if_then(function.equals(function.load(record, presence_offset), 1)):
            packed = function.load(record, slot.offset)
            spare = builder.and_(packed, constant(~(((1 << used) - 1) << (shift - used))))
            function.require_zero(spare, Cause.SPARE_BITS)
            for (member, width), member_slot in zip(group.members, slot.members.slots, strict=True):
                shift -= width
                self.bit_field(packed, shift, width, ScalarEmitter(function, member, record, member_slot))

    def bit_field(self, packed: IrValue, shift: int, width: int, member: ScalarEmitter) -> None:
        builder, number = self.builder, constant(0)
        if width:
            at_top = builder.shl(packed, constant(64 - shift - width))
            number = (builder.ashr if member.scalar.wire is Wire.INT32 else builder.lshr)(at_top, constant(64 - width))
        if not member.scalar.optional:
            member.write((number,))
            return
        is_null = self.function.equals(number, 0)
        self.function.either(is_null, member.write_absent, lambda: member.write((without_null(builder, number, True),)))

    def nested_message(self, record: IrValue, slot: Slot) -> None:
        function = self.function
        function.fail_if(function.equals(self.depth, MAX_NESTED_MESSAGES), Cause.TOO_DEEP)
        function.store(record, slot.offset, function.distance(function.message, self.builder.load(function.output)))
        function.save_cursors()
        _call(function, self.dispatcher, self.builder.add(self.depth, constant(1)))
        self.builder.store(function.load(function.state, state.INPUT, POINTER), function.input)
        self.builder.store(function.load(function.state, state.OUTPUT, POINTER), function.output)

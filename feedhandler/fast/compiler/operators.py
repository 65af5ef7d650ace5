"""One emitter per field operator (FAST 6.3)."""

from collections.abc import Callable

from feedhandler.base.layout import ABSENT, Slot
from feedhandler.fast.compiler.function import I8, Cause, Function, IrValue, constant
from feedhandler.fast.compiler.types import BytesEmitter, IntegerEmitter, Words, type_emitter
from feedhandler.fast.model import Scalar, Wire

# A dictionary entry's state byte. An assigned entry says which type it holds, since keys can be shared.
UNDEFINED, EMPTY = 0, 1
ASSIGNED = {wire: state for state, wire in enumerate(Wire, start=2)}


class ScalarEmitter:
    """Emits the code that decodes one scalar field into its slot."""

    def __init__(self, function: Function, scalar: Scalar, record: IrValue, slot: Slot) -> None:
        self.function, self.builder = function, function.builder
        self.scalar, self.record, self.slot = scalar, record, slot
        self.type = type_emitter(function, scalar.wire)
        self.initial = scalar.operator.initial

    def emit(self) -> None:
        getattr(self, f"emit_{self.scalar.operator.name}")()

    def emit_none(self) -> None:
        self.type.read(self.write, self.if_optional(self.write_absent))

    def emit_constant(self) -> None:
        if self.scalar.optional:
            self.by_presence_bit(self.write_initial, self.write_absent)
        else:
            self.write_initial()

    def emit_default(self) -> None:
        self.by_presence_bit(self.emit_none, self.write_initial)

    def emit_copy(self) -> None:
        self.by_presence_bit(self.read_and_assign, lambda: self.from_dictionary(self.write))

    def emit_increment(self) -> None:
        integers = self.type
        assert isinstance(integers, IntegerEmitter)
        self.by_presence_bit(
            self.read_and_assign, lambda: self.from_dictionary(lambda value: self.assign(integers.incremented(value)))
        )

    def emit_delta(self) -> None:
        self.type.read_delta(lambda: self.base(may_be_empty=False), self.assign, self.if_optional(self.write_absent))

    def emit_tail(self) -> None:
        strings = self.type
        assert isinstance(strings, BytesEmitter)

        def assign_with_tail(tail: Words) -> None:
            self.assign(strings.with_tail(self.base(may_be_empty=True), tail))

        self.by_presence_bit(
            lambda: strings.read(assign_with_tail, self.if_optional(self.assign_empty)),
            lambda: self.from_dictionary(self.write),
        )

    def by_presence_bit(self, if_set: Callable[[], None], if_clear: Callable[[], None]) -> None:
        self.function.either(self.function.next_presence_bit(), if_set, if_clear)

    def if_optional(self, emit: Callable[[], None]) -> Callable[[], None] | None:
        return emit if self.scalar.optional else None

    def write(self, value: Words) -> None:
        if self.scalar.highest is not None:
            self.function.require_range(value[0], 0, self.scalar.highest, Cause.NO_SUCH_ELEMENT)
        self.type.write(self.record, self.slot.offset, value)
        if self.slot.presence_offset:
            self.function.store(self.record, self.slot.presence_offset, constant(1))

    def write_absent(self) -> None:
        for offset in filter(None, (self.slot.offset, self.slot.presence_offset)):
            self.function.store(self.record, offset, constant(ABSENT))

    def write_initial(self) -> None:
        if self.initial is None:
            self.write_absent()
        else:
            self.write(self.type.literal(self.initial))

    def read_and_assign(self) -> None:
        self.type.read(self.assign, self.if_optional(self.assign_empty))

    def assign(self, value: Words) -> None:
        if self.has_state:
            self.function.store(self.function.state, self.state_offset, constant(ASSIGNED[self.scalar.wire], I8))
        for index, word in enumerate(value):
            self.function.store(self.function.state, self.value_offset + 8 * index, word)
        self.write(value)

    def assign_empty(self) -> None:
        self.function.store(self.function.state, self.state_offset, constant(EMPTY, I8))
        self.write_absent()

    def from_dictionary(self, if_assigned: Callable[[Words], None]) -> None:
        """FAST 6.3.5: what a field is when the stream leaves it out."""
        state, is_assigned = self.state()
        with self.builder.if_else(is_assigned) as (assigned, unassigned):
            with assigned:
                if_assigned(self.previous())
            with unassigned:
                self.function.fail_if(self.builder.icmp_unsigned(">", state, constant(EMPTY, I8)), Cause.OTHER_TYPE)
                if (initial := self.initial) is None:
                    self.left_empty()
                    return
                is_undefined = self.function.equals(state, UNDEFINED)
                self.function.either(is_undefined, lambda: self.assign(self.type.literal(initial)), self.left_empty)

    def left_empty(self) -> None:
        if self.scalar.optional:
            self.assign_empty()
        else:
            self.function.fail(Cause.NO_PREVIOUS_VALUE)

    def base(self, may_be_empty: bool) -> Words:
        """FAST 6.3.7, 6.3.8: the value that a delta or a tail is applied to."""
        if not self.has_state:
            return self.previous()
        builder, function = self.builder, self.function
        state, is_assigned = self.state()
        is_defined = builder.icmp_unsigned(">", state, constant(EMPTY if may_be_empty else UNDEFINED, I8))
        causes = function.error_code(Cause.NO_PREVIOUS_VALUE), function.error_code(Cause.OTHER_TYPE)
        cause = builder.select(function.equals(state, EMPTY), *causes)
        function.fail_if(builder.xor(is_defined, is_assigned), cause)
        first = self.type.literal(self.type.default_base if self.initial is None else self.initial)
        return tuple(builder.select(is_assigned, *words) for words in zip(self.previous(), first, strict=True))

    def state(self) -> tuple[IrValue, IrValue]:
        state = self.function.load(self.function.state, self.state_offset, I8)
        return state, self.function.equals(state, ASSIGNED[self.scalar.wire])

    def previous(self) -> Words:
        load, state = self.function.load, self.function.state
        return tuple(load(state, self.value_offset + 8 * i, kind) for i, kind in enumerate(self.type.word_types))

    @property
    def has_state(self) -> bool:
        return self.function.unit.dictionary[self.scalar.operator.key] >= self.function.unit.zeroed_count

    @property
    def state_offset(self) -> int:
        return self.function.unit.dictionary_states + self.function.unit.dictionary[self.scalar.operator.key]

    @property
    def value_offset(self) -> int:
        return self.function.unit.value_offset(self.scalar.operator.key)

"""A function being generated: its read and write cursors, its presence map, and its way out on an error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeAlias

from llvmlite import ir

from feedhandler.fast.model import DictionaryKey

IrValue: TypeAlias = Any  # llvmlite has no type annotations

I1, I8, I32, I64, I128 = (ir.IntType(bits) for bits in (1, 8, 32, 64, 128))
POINTER = I8.as_pointer()

# The state of one datagram's decoding, on the stack: four pointers, the last template id, the dictionary.
INPUT, INPUT_END, OUTPUT, OUTPUT_END, TEMPLATE_ID, DICTIONARY = range(0, 48, 8)
DICTIONARY_VALUE_SIZE = 16
CAUSE_BITS = 4
WORD_SIZE = 8


class Cause(Enum):
    ENDS_EARLY = "the datagram ends here"
    OVERFLOW = "the value is out of range"
    OVERLONG_NULL = "a null takes more than one byte"
    NO_PREVIOUS_VALUE = "no previous value to use"
    OTHER_TYPE = "the previous value has another type"
    REMOVES_TOO_MUCH = "the delta removes more than the previous value has"
    NO_SUCH_ELEMENT = "the template has no such value"
    SPARE_BITS = "a bit is set that no field uses"
    TOO_LARGE = "the decoded datagram is too large"
    UNKNOWN_TEMPLATE = "not in the template files"
    TOO_DEEP = "templates are nested too deeply"

    @property
    def number(self) -> int:
        return list(Cause).index(self) + 1


@dataclass
class Unit:
    """What the functions of one decoder share."""

    module: IrValue
    presence_type: IrValue
    dictionary: dict[DictionaryKey, int]
    zeroed_count: int  # the first keys start as zeros and have no state; see `_is_always_a_delta_from_zero`
    places: list[str] = field(default_factory=list)

    @property
    def dictionary_states(self) -> int:
        return DICTIONARY + DICTIONARY_VALUE_SIZE * len(self.dictionary)

    def value_offset(self, key: DictionaryKey) -> int:
        """The values lie backwards from the states, so that all that a reset clears is in one piece."""
        return self.dictionary_states - DICTIONARY_VALUE_SIZE * (self.dictionary[key] + 1)


def constant(number: int, kind: IrValue = I64) -> IrValue:
    return ir.Constant(kind, number)


class Function:
    def __init__(self, unit: Unit, function: IrValue) -> None:
        self.unit = unit
        self.variables = ir.IRBuilder(function.append_basic_block("variables"))
        self.builder = ir.IRBuilder(function.append_basic_block("start"))
        self.variables.position_before(self.variables.branch(self.builder.block))
        failure = ir.IRBuilder(function.append_basic_block("failure"))
        self.error = failure.phi(I64)
        failure.ret(self.error)
        self.input, self.output = self.variable(POINTER), self.variable(POINTER)
        self.presence = self.variable(unit.presence_type)
        self.state: IrValue = None
        self.input_end: IrValue = None
        self.output_end: IrValue = None
        self.message: IrValue = None  # where the record of the current message starts
        self.place = 0

    def variable(self, kind: IrValue, count: int | None = None) -> IrValue:
        return self.variables.alloca(kind, count)

    def load(self, base: IrValue, offset: int, kind: IrValue = I64) -> IrValue:
        return self.builder.load(self.builder.bitcast(self.advance(base, offset), kind.as_pointer()), align=1)

    def store(self, base: IrValue, offset: int, value: IrValue) -> None:
        self.builder.store(value, self.builder.bitcast(self.advance(base, offset), value.type.as_pointer()), align=1)

    def advance(self, pointer: IrValue, count: IrValue) -> IrValue:
        return self.builder.gep(pointer, [constant(count) if isinstance(count, int) else count])

    def distance(self, start: IrValue, end: IrValue) -> IrValue:
        return self.builder.sub(self.builder.ptrtoint(end, I64), self.builder.ptrtoint(start, I64))

    def equals(self, value: IrValue, number: int) -> IrValue:
        return self.builder.icmp_signed("==", value, constant(number, value.type))

    def load_cursors(self) -> None:
        self.builder.store(self.load(self.state, INPUT, POINTER), self.input)
        self.builder.store(self.load(self.state, OUTPUT, POINTER), self.output)
        self.input_end = self.load(self.state, INPUT_END, POINTER)
        self.output_end = self.load(self.state, OUTPUT_END, POINTER)

    def save_cursors(self) -> None:
        self.store(self.state, INPUT, self.builder.load(self.input))
        self.store(self.state, OUTPUT, self.builder.load(self.output))

    def name_place(self, place: str) -> None:
        """Errors from here on are reported at `place`."""
        self.place = len(self.unit.places)
        self.unit.places.append(place)

    def error_code(self, cause: Cause) -> IrValue:
        return constant(-(self.place << CAUSE_BITS | cause.number))

    def fail_if(self, condition: IrValue, cause: Cause | IrValue) -> None:
        self.error.add_incoming(self.error_code(cause) if isinstance(cause, Cause) else cause, self.builder.block)
        go_on = self.builder.append_basic_block()
        self.builder.cbranch(condition, self.error.parent, go_on).set_weights([1, 2000])
        self.builder.position_at_end(go_on)

    def fail(self, cause: Cause) -> None:
        self.fail_if(constant(1, I1), cause)

    def require_zero(self, value: IrValue, cause: Cause | IrValue) -> None:
        self.fail_if(self.builder.not_(self.equals(value, 0)), cause)

    def require_range(self, value: IrValue, low: int, high: int, cause: Cause) -> None:
        above_low = self.builder.sub(value, constant(low, value.type))
        self.fail_if(self.builder.icmp_unsigned(">", above_low, constant(high - low, value.type)), cause)

    def allocate(self, size: IrValue) -> IrValue:
        """Takes `size` bytes of the output, rounded up to whole slots."""
        builder, start = self.builder, self.builder.load(self.output)
        size = builder.and_(builder.add(size, constant(7)), constant(-8))
        self.fail_if(builder.icmp_unsigned(">", size, self.distance(start, self.output_end)), Cause.TOO_LARGE)
        builder.store(self.advance(start, size), self.output)
        return start

    def next_byte(self) -> IrValue:
        """The byte at the read cursor, which moves past it."""
        at = self.builder.load(self.input)
        self.fail_if(self.builder.icmp_unsigned(">=", at, self.input_end), Cause.ENDS_EARLY)
        self.builder.store(self.advance(at, 1), self.input)
        return self.builder.load(at)

    def has_word_at(self, pointer: IrValue) -> IrValue:
        """False if the datagram ends within a word from there."""
        return self.builder.icmp_unsigned(">=", self.distance(pointer, self.input_end), constant(WORD_SIZE))

    def has_stop_bit(self, byte: IrValue) -> IrValue:
        return self.builder.icmp_signed("<", byte, constant(0, I8))

    def next_presence_bit(self) -> IrValue:
        bits = self.builder.load(self.presence)
        self.builder.store(self.builder.shl(bits, constant(1, bits.type)), self.presence)
        return self.builder.icmp_signed("<", bits, constant(0, bits.type))

    def either(self, condition: IrValue, if_true: Callable[[], None], if_false: Callable[[], None]) -> None:
        with self.builder.if_else(condition) as (is_true, is_false):
            with is_true:
                if_true()
            with is_false:
                if_false()

    @contextmanager
    def loop(self) -> Iterator[Callable[[IrValue], None]]:
        """Repeats the block's code. It gives the function that leaves the loop on a condition."""
        top, after = self.builder.append_basic_block("loop"), self.builder.append_basic_block("after")

        def leave_if(condition: IrValue) -> None:
            go_on = self.builder.append_basic_block()
            self.builder.cbranch(condition, after, go_on)
            self.builder.position_at_end(go_on)

        self.builder.branch(top)
        self.builder.position_at_end(top)
        yield leave_if
        self.builder.branch(top)
        self.builder.position_at_end(after)

    @contextmanager
    def repeat(self, count: IrValue) -> Iterator[IrValue]:
        counter = self.variable(I64)
        self.builder.store(constant(0), counter)
        with self.loop() as leave_if:
            index = self.builder.load(counter)
            leave_if(self.builder.icmp_unsigned("==", index, count))
            yield index
            self.builder.store(self.builder.add(index, constant(1)), counter)

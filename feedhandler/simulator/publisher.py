"""What the simulated feeds share: numbering, senders and their failures, beacons, and the snapshot cycle."""

import random
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, TypeAlias

from feedhandler.config.file import Channel
from feedhandler.simulator.model import Instrument, Product, Transaction, View
from feedhandler.simulator.network import Network
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import Moment, Truth

Message: TypeAlias = tuple[str, dict[str, Any]]

MAX_DATAGRAM_SIZE = 1372
SEQ_LIMIT = 1 << 32  # the manuals do not say what follows 2^32 - 1; FAST's increment operator goes on with 0
OVERLAP_NS = 3_000_000  # EMDI 9.10.2: for a while, the old and the new sender both send


@dataclass(slots=True)
class Sender:
    id: int
    partition: int
    packet_seqs: list[int] = field(default_factory=lambda: [0, 0])  # by whether it is the snapshot channel
    until_ns: float = float("inf")


class Publisher(ABC):
    feed: ClassVar[str]
    can_fail_over = False

    def __init__(
        self, scenario: Scenario, products: list[Product], channels: list[Channel], network: Network, truth: Truth
    ) -> None:
        self.scenario, self.products, self.network, self.truth = scenario, products, network, truth
        self.channels = {channel.is_snapshot: channel for channel in reversed(channels)}
        self.depth = self.channels[False].depth
        self.random = random.Random(f"{self.feed} {scenario.seed}")
        self.now_ns = 0
        self.epochs: Counter[Product] = Counter()
        self.seqs = {product: 0 if scenario.whole_day else self.random.randrange(10**4, 10**6) for product in products}
        self._sender_ids = (number % 127 + 1 for number in count(10))
        self.senders: dict[int, Sender] = {}
        for partition in sorted({self.partition_of(product) for product in products}):
            self.senders[partition] = self._new_sender(partition)
        self._retiring: list[Sender] = []
        self._recent: dict[Product, deque[list[Message]]] = {product: deque(maxlen=3) for product in products}
        self._sent_ns = dict.fromkeys(products, 0)
        self._cycle: Iterator[None] = iter(())
        self._taken: deque[tuple[int, Sender, Callable[[], None]]] = deque()  # snapshots, and when each is to be sent
        self._next_cycle_ns = self._next_part_ns = self._next_beacons_ns = self._skew_ns = 0
        self._beacon_ns = round(scenario.beacon_ms * 10**6)
        for sender in self.senders.values() if not scenario.whole_day else ():
            sender.packet_seqs = [self.random.randrange(10**5, 10**6), self.random.randrange(10**4)]
        if scenario.near_wrap:
            self._start_near_wrap()
        for product in products:
            self.remember(product)

    @abstractmethod
    def publish(self, transaction: Transaction) -> None: ...

    @abstractmethod
    def view_of(self, instrument: Instrument) -> View: ...

    @abstractmethod
    def transmit(self, sender: Sender, product: Product, messages: list[Message], is_snapshot: bool) -> None:
        """Packs the messages into datagrams, and has each carried."""

    @abstractmethod
    def snapshot_cycle(self) -> Iterator[None]:
        """Yields after each part, so that the market goes on meanwhile."""

    @abstractmethod
    def publish_afresh(self, product: Product, is_new_day: bool) -> None:
        """The first messages after MsgSeqNum has started again."""

    def beacon(self, product: Product) -> Message | None:
        return None

    def partition_of(self, product: Product) -> int:
        return product.partition

    def tick(self, now_ns: int, with_snapshots: bool = True) -> None:
        if now_ns > self.now_ns:
            self.now_ns = now_ns
        if with_snapshots and now_ns >= self._next_part_ns:
            self._go_on_with_cycle(now_ns)
        while self._taken and self._taken[0][0] <= now_ns and with_snapshots:
            _, sender, send = self._taken.popleft()
            if sender is self.senders[sender.partition]:  # what a failed sender had taken is lost with it
                send()
        if now_ns >= self._next_beacons_ns:
            self._next_beacons_ns = now_ns + self._beacon_ns // 4
            for product in self.products:
                if now_ns - self._sent_ns[product] >= self._beacon_ns and (beacon := self.beacon(product)):
                    self.send(product, [beacon], may_repeat=False)

    def _go_on_with_cycle(self, now_ns: int) -> None:
        """Without pacing, one part follows each transaction."""
        if not self.scenario.pacing:
            self._next_part_ns = now_ns
        for _ in self._cycle:
            if not self.scenario.pacing or self._next_part_ns > now_ns:
                return
        self._next_part_ns = max(now_ns, self._next_cycle_ns)
        if now_ns >= self._next_cycle_ns:
            self._next_cycle_ns = now_ns + round(self.scenario.cycle_ms * 10**6)
            self._skew_ns = round(self.random.uniform(-1, 1) * self.scenario.snapshot_skew_ms * 10**6)
            self._skew_ns *= self.network.elapsed_s < self.scenario.calm_after
            self._cycle = self.snapshot_cycle()

    def shares_of_cycle(self) -> list[tuple[Product, float]]:
        total = sum(len(product.instruments) for product in self.products)
        return [(product, len(product.instruments) / total) for product in self.products]

    def spend(self, share: float) -> None:
        """The part at hand takes this share of a paced cycle."""
        self._next_part_ns += int(share * self.scenario.pacing * self.scenario.cycle_ms * 10**6)

    def send_in_turn(self, product: Product, share: float, pieces: list[Callable[[], None]]) -> None:
        """Spreads a snapshot that has just been taken over its share of the cycle, after the lag."""
        start_ns, lag_ns = self._next_part_ns, round(self.scenario.snapshot_lag_ms * 10**6)
        self.spend(share)
        sender, span_ns = self.senders[self.partition_of(product)], self._next_part_ns - start_ns
        for place, send in enumerate(pieces):
            self._taken.append((start_ns + lag_ns + span_ns * place // len(pieces), sender, send))

    def numbered(self, product: Product, name: str, values: dict[str, Any]) -> Message:
        """Adds the number to `values` itself."""
        values["MsgSeqNum"] = self.seqs[product] = seq = (self.seqs[product] + 1) % SEQ_LIMIT
        if seq == 0:
            self.epochs[product] += 1
            for instrument in product.instruments:
                if instrument in self.truth.shown:
                    self.show(instrument, self.truth.shown[instrument])
        return name, values

    def show(self, instrument: Instrument, view: View) -> None:
        """From the product's latest message on, this is the instrument's book."""
        self.truth.shown[instrument] = view
        if self.truth.keeps_history:
            moment = Moment(self.epochs[instrument.product], self.seqs[instrument.product], self.now_ns, view)
            self.truth.history[instrument.security_id].append(moment)

    def remember(self, product: Product) -> None:
        for instrument in product.instruments:
            self.show(instrument, self.view_of(instrument))

    def send(self, product: Product, messages: list[Message], may_repeat: bool = True) -> None:
        if not messages:
            return
        self._sent_ns[product] = self.now_ns
        if may_repeat and self.scenario.failover_at:
            self._recent[product].append(messages)
        sender = self.senders[self.partition_of(product)]
        if self._retiring:
            self._retiring = [old for old in self._retiring if old.until_ns > self.now_ns]
            for old in self._retiring:
                if old.partition == sender.partition:
                    self.transmit(old, product, messages, False)
        self.transmit(sender, product, messages, False)

    def send_snapshot(self, product: Product, messages: list[Message]) -> None:
        self.transmit(self.senders[self.partition_of(product)], product, messages, is_snapshot=True)

    def carry(self, sender: Sender, payload: bytes, is_snapshot: bool) -> None:
        first_service = 0 if self.feed == "mdi" else sender.partition % 2  # EMDI 3.1, 3.2
        time_ns = self.now_ns + self._skew_ns if is_snapshot else self.now_ns
        self.network.carry(self.channels[is_snapshot], payload, time_ns, first_service)

    def next_packet(self, sender: Sender, is_snapshot: bool) -> int:
        self.now_ns += 200  # no two datagrams leave at the same time
        sender.packet_seqs[is_snapshot] = seq = (sender.packet_seqs[is_snapshot] + 1) % SEQ_LIMIT
        return seq

    def fail_over(self) -> None:
        if not self.can_fail_over:
            self.restart()
            return
        old, products = self._replace_first_sender()
        if self.feed == "eobi":  # it has no sender id, so two cannot send at once
            return
        old.until_ns = self.now_ns + OVERLAP_NS
        self._retiring.append(old)
        for product in products:
            for messages in list(self._recent[product])[self.random.randint(0, 3) :]:
                self.transmit(self.senders[old.partition], product, messages, is_snapshot=False)

    def restart(self) -> None:
        self._start_again(self._replace_first_sender()[1], is_new_day=False)

    def start_new_day(self) -> None:
        self.senders = {partition: Sender(sender.id, partition) for partition, sender in self.senders.items()}
        self._cycle = iter(())
        self._start_again(self.products, is_new_day=True)

    def _start_near_wrap(self) -> None:
        scenario = self.scenario
        messages = scenario.rate * scenario.seconds / (32 if scenario.whole_day else 8)  # a day starts quietly
        for product in self.products:
            self.seqs[product] = SEQ_LIMIT - self.random.randint(1, 1 + int(messages))
        for sender in self.senders.values():
            for is_snapshot in (False, True):
                sender.packet_seqs[is_snapshot] = SEQ_LIMIT - self.random.randint(1, 10 if is_snapshot else 60)

    def _start_again(self, products: list[Product], is_new_day: bool) -> None:
        self._retiring.clear()
        for product in products:
            self.epochs[product] += 1
            self.seqs[product] = 0
            self._recent[product].clear()
            self.remember(product)
            self.publish_afresh(product, is_new_day)

    def _replace_first_sender(self) -> tuple[Sender, list[Product]]:
        old = next(iter(self.senders.values()))
        self.senders[old.partition] = self._new_sender(old.partition)
        if len(self.senders) == 1:  # the other senders do not break off their cycle
            self._cycle = iter(())
        return old, [product for product in self.products if self.partition_of(product) == old.partition]

    def _new_sender(self, partition: int) -> Sender:
        taken = {sender.id for sender in self.senders.values()}
        return Sender(next(number for number in self._sender_ids if number not in taken), partition)

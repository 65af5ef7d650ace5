"""Reference data from captures, without a configuration that says which of their channels are RDI's."""

from collections.abc import Iterable, Sequence
from datetime import date

from feedhandler.base.address import Address
from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import LimitedLog, log
from feedhandler.fast.catalog import TemplateSet
from feedhandler.refdata.model import ChangeKind, ReferenceData
from feedhandler.refdata.rdi import RdiReader, WrongTemplates
from feedhandler.refdata.wire import Role


class RecordedRdi:
    """A snapshot channel shows itself by a message that names the market. Until then its datagrams wait."""

    def __init__(self, template_sets: Sequence[TemplateSet], day: date | None, market: str | None) -> None:
        self.bad_datagrams = 0
        self._reader = RdiReader(template_sets)
        self._day, self._market = day, market and market.upper()
        self._markets: dict[Address, str] = {}  # of the snapshot channels
        self._waiting: dict[Address, list[Datagram]] = {}
        self._with_snapshots: set[Address] = set()
        self._data_of_day: ReferenceData | None = None
        self._warnings = LimitedLog()

    def read(self, datagrams: Iterable[Datagram], place: str) -> ReferenceData:
        decoder = self._reader.decoder
        try:
            for datagram in datagrams:
                if datagram.payload.startswith(decoder.datagram_starts):
                    self._sort(datagram)
                if self._data_of_day:
                    return self._data_of_day
            self._release_waiting()
        except WrongTemplates as error:
            raise InputError(f"{place}: {error}") from None
        finally:
            self._warnings.flush()
        data, markets = self._data_of_day or self._reader.data, ", ".join(sorted(set(self._markets.values())))
        if not data.products and not data.instruments:
            if markets and self._market not in self._markets.values():
                raise InputError(f"{place}: has no reference data of {self._market}, but of {markets}")
            raise InputError(f"{place}: no RDI datagram fits {decoder.paths}; give the templates of its release")
        if "," in markets:
            log.warning(f"{place}: holds {markets}, and {self._market} is listed; --market chooses")
        return data

    def _sort(self, datagram: Datagram) -> None:
        address = datagram.destination
        if address not in self._markets:
            self._waiting.setdefault(address, []).append(datagram)
            if not (market := self._market_in(datagram)):
                return
            self._markets[address], self._market = market, self._market or market
        waiting = self._waiting.pop(address, [datagram])
        for each in waiting if self._markets[address] == self._market else ():
            self._take(True, each)

    def _market_in(self, datagram: Datagram) -> str | None:
        decoder = self._reader.decoder
        try:
            records = decoder.records(datagram.payload)
            for binding, start in decoder.messages(datagram.payload):
                if binding.role in (Role.REPORT, Role.PRODUCT):
                    return str(binding.get("MarketID", records, start) or self._market or "?").upper()
                if binding.role is Role.INSTRUMENT and not binding.is_update:
                    self._with_snapshots.add(datagram.destination)
        except DecodeError:
            pass  # it is counted when it is taken
        return None

    def _release_waiting(self) -> None:
        """What has named no market by the end of a cycle is an incremental channel."""
        waiting, self._waiting = self._waiting, {}
        if set(self._markets.values()) - {self._market}:
            return  # nothing says whose they are, and each cycle ends with the market's own
        for datagram in sorted(each for datagrams in waiting.values() for each in datagrams):
            self._take(datagram.destination in self._with_snapshots, datagram)

    def _take(self, is_snapshot: bool, datagram: Datagram) -> None:
        before = self._reader.data
        try:
            if datagram.problem:
                raise DecodeError(datagram.problem)
            kinds = {change.kind for change in self._reader.receive(is_snapshot, datagram.payload, datagram.time_ns)}
        except WrongTemplates:
            raise
        except DecodeError as error:
            self.bad_datagrams += 1
            self._warnings.warning(f"a datagram on {datagram.destination} does not decode: {error}")
            return
        if ChangeKind.NEW_DAY in kinds:
            self._waiting = {
                address: held for address, held in self._waiting.items() if address in self._with_snapshots
            }
            self._data_of_day = before if before.business_date == self._day else self._data_of_day
        if ChangeKind.COMPLETE in kinds and not self._waiting.keys() & self._with_snapshots:
            self._release_waiting()

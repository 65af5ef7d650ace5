"""Reference data from files (EMDI 6.3, 11.4): a start-of-day file, and the intraday files of its set as they come."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.refdata.fields import Record, with_all_legs
from feedhandler.refdata.fixml import InstrumentMessage, read_fixml
from feedhandler.refdata.intraday import EventRecord
from feedhandler.refdata.model import Change, ChangeKind, Product, ReferenceData, to_date
from feedhandler.refdata.rdf_files import FileSet, RdfFile, choose_files, read_text_of

Stamp = tuple[RdfFile, int, int]  # with its size and time, which show that it was fetched again


class Update(NamedTuple):
    file_set: FileSet
    stamps: dict[int, Stamp]  # of all the set's files, by their number
    failures: dict[int, str]
    is_afresh: bool
    products: list[Product]
    instruments: list[InstrumentMessage]


def load_rdf(paths: Sequence[Path], day: date | None = None, market: str | None = None) -> ReferenceData:
    """Files, zips or folders. Of several days it takes the last that is not after `day`. Every file must be whole."""
    reader = RdfReader(paths, market)
    if (update := reader.read_new(day)) and update.failures:
        raise InputError(update.failures[min(update.failures)])
    reader.apply(update)
    return reader.data


class RdfReader:
    """As with RDI, `data` is replaced on a new business day, and a new file set of the same day amends it."""

    def __init__(self, paths: Sequence[Path], market: str | None = None) -> None:
        self.data = ReferenceData()
        self._paths, self._market = paths, market
        self._file_set: FileSet | None = None
        self._stamps: dict[int, Stamp] = {}
        self._rejected: tuple[Stamp, InputError] | None = None
        self._deleted: set[int] = set()

    def read_new(self, day: date | None = None) -> Update | None:
        """Only lists the files if none is new. It leaves `data` alone, so it may run in a thread.

        A bad start-of-day file raises InputError. A bad intraday file, as one that is still being fetched, is left out
        until it changes.
        """
        file_set, files = choose_files(self._paths, day, self._market)
        stamps = {number: _stamp(files[number]) for number in sorted(files)}
        first = min(stamps)
        known = self._stamps if file_set == self._file_set else {}
        if (first_new := next((n for n in stamps if stamps[n] != known.get(n)), None)) is None:
            return None
        if self._rejected and self._rejected[0] == stamps[first]:
            raise self._rejected[1].with_traceback(None)
        update = Update(file_set, stamps, {}, first_new == first, [], [])
        for number in (number for number in stamps if number >= first_new):  # a late file must not undo later ones
            try:
                _read(files[number], update)
            except InputError as error:
                if number == first:
                    self._rejected = stamps[first], error
                    raise
                update.failures[number] = str(error)
        if update.is_afresh and day and (its_day := _business_date(update)) not in (None, day):
            log.warning(f"{files[first]}: is the reference data of {its_day}, and none of {day} was found")
        return update

    def apply(self, update: Update | None) -> list[Change]:
        if not update:
            return []
        self._warn(update)
        self._file_set, self._stamps, changes = update.file_set, update.stamps, []
        if update.is_afresh:
            changes += self._start_set(update)
        for product in update.products:
            if self.data.products.get(product.id) != product:
                changes.append(Change(ChangeKind.PRODUCT, product.id))
            self.data.put_product(product)
        changes += self._take_instruments(update.instruments, is_reported=self.data.complete)
        if update.products:
            self.data.complete = True
            changes.append(Change(ChangeKind.COMPLETE))
        return changes

    def _warn(self, update: Update) -> None:
        for failure in update.failures.values():
            log.warning(f"left out: {failure}")
        if missing := sorted(set(range(max(update.stamps))) - update.stamps.keys()):
            numbers = ", ".join(f"{number:03}" for number in missing[:10])
            log.warning(f"{self._paths[0]}: of file set {update.file_set.id}, these are missing: {numbers}")

    def _start_set(self, update: Update) -> list[Change]:
        data, day = self.data, _business_date(update)
        if not data.products or day != data.business_date:
            market = next((product.get("MarketID") for product in update.products), update.file_set.market[:4] or None)
            self.data, self._deleted = ReferenceData(market, day), set()
            return [Change(ChangeKind.NEW_DAY)] if data.products else []
        changes = []
        for security_id in sorted(data.instruments.keys() - {message.security_id for message in update.instruments}):
            if not isinstance(data.instruments[security_id].record, EventRecord):  # those are ahead of the files
                self._deleted.add(security_id)
                changes += data.set_deleted(security_id, True)
        for product in sorted(data.products.keys() - {product.id for product in update.products}):
            del data.products[product]
            changes.append(Change(ChangeKind.PRODUCT_DELETED, product))
        return changes

    def _take_instruments(self, messages: list[InstrumentMessage], is_reported: bool) -> list[Change]:
        data, changes = self.data, []
        fragments: dict[int, list[Record]] = {}
        for security_id, product, record, is_deleted, has_more_legs in messages:
            known = data.find(security_id) if is_reported else None
            if product is None:
                if known and data.status_records.get(security_id) != record:
                    changes.append(Change(ChangeKind.INSTRUMENT, known.product, security_id))
                data.status_records[security_id] = record
                continue
            whole = with_all_legs([*fragments[security_id], record]) if security_id in fragments else record
            fragments.pop(security_id, None)
            if has_more_legs:
                fragments[security_id] = [whole]
            data.put_instrument(security_id, product, whole)
            if is_deleted != (security_id in self._deleted):
                self._deleted ^= {security_id}
                changes += data.set_deleted(security_id, is_deleted)
            elif is_reported and not is_deleted and (not known or known.record != whole):
                changes.append(Change(ChangeKind.INSTRUMENT, product, security_id))
        return changes


def _stamp(file: RdfFile) -> Stamp:
    try:
        status = file.path.stat()
    except OSError as error:
        raise InputError(f"{file.path}: {error.strerror}") from None
    return file, status.st_size, status.st_mtime_ns


def _read(file: RdfFile, update: Update) -> None:
    messages = list(read_fixml(read_text_of(file), str(file)))
    if not messages and update.is_afresh and not update.products:
        raise InputError(f"{file}: holds no product or instrument; is it a reference data file?")
    products = [message for message in messages if isinstance(message, Product)]
    if products and update.products:
        raise InputError(f"{file}: is a second start-of-day file; give one, or keep the exchange's file names")
    update.products.extend(products)
    # Renamed files may be given in any order, and the start of the day comes first.
    at = 0 if products else len(update.instruments)
    update.instruments[at:at] = (message for message in messages if isinstance(message, InstrumentMessage))


def _business_date(update: Update) -> date | None:
    in_products = next((product.get("EffectiveBusinessDate") for product in update.products), None)
    return to_date(in_products or int(update.file_set.day or 0))

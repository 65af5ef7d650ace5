"""Writes a venue's files, and tells what a replay of them gives."""

from datetime import datetime

from exporting import Replayed, run


def ns(text):
    """Of an ISO time in UTC, to the microsecond."""
    moment = datetime.fromisoformat(f"{text}+00:00")
    return str(int(moment.replace(microsecond=0).timestamp()) * 10**9 + moment.microsecond * 1000)


class Day(Replayed):
    def __init__(self, folder, files):
        for name, rows in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(rows if isinstance(rows, str) else "".join(f"{row}\n" for row in rows))
        super().__init__(folder)
        self.folder = folder
        assert not self.of_type("bad_datagram")

    @property
    def book(self):
        (book,) = self.books
        return book

    def values(self, kind, *names):
        rows = [tuple(event[name] for name in names) for event in self.of_type(kind)]
        return rows if len(names) > 1 else [row[0] for row in rows]

    def trades(self, *more):
        return self.values("trade", "price", "quantity", *more)

    def states(self):
        return self.values("instrument_state", "trading_state")

    def queue(self, side):
        """The sizes of the last book's orders, as they would trade."""
        return [quantity for _, quantity, _ in self.replay.orders()[0][side]]

    def losses(self):
        """When a product went stale."""
        return [event["receive_time_ns"] for event in self.of_type("status")[1:] if event["state"] != "live"]

    def crossed(self):
        books = (book for book in self.of_type("book") if book["bids"] and book["asks"])
        return [book for book in books if float(book["bids"][0][0]) >= float(book["asks"][0][0])]

    def verify(self, status=0):
        return run("verify", self.folder, status=status).stdout

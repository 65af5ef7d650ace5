"""`top`: asks a daemon over HTTP, draws what it says, and follows the keys."""

import os
import select
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, HTTPException
from urllib.parse import quote

import msgspec
from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text

from feedhandler.base.errors import InputError
from feedhandler.region.view import Json
from feedhandler.tools.diagnosis.figures import printable
from feedhandler.tools.diagnosis.screen import frame
from feedhandler.tools.diagnosis.status import ProductStatus, Reading, Status

WINDOW_S = 10
TIMEOUT_S = 10
# The last byte of each arrow key, and vi's letters: steps among the products, and among the instruments.
STEPS = {"A": (-1, 0), "k": (-1, 0), "B": (1, 0), "j": (1, 0), "D": (0, -1), "h": (0, -1), "C": (0, 1), "l": (0, 1)}
EVERY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Top:
    def __init__(self, address: tuple[str, int], product: str | None = None) -> None:
        self._host, self._port = EVERY_HOST.get(address[0], address[0]), address[1]
        self._title = printable(f"{self._host}:{self._port}")
        self._console = Console(highlight=False)
        self._readings: deque[Reading] = deque()
        self._wanted, self._instrument = product, 0
        self._chosen: tuple[str, int] | None = None
        self._ids: list[str] = []
        self._listing = ("", 0.0)  # the route that gave the ids, and when

    def print_once(self, interval_s: float) -> bool:
        """With every channel and product. True if all are live, and the one asked for is among them."""
        due_s = time.monotonic() + interval_s
        self._read()
        time.sleep(max(0, due_s - time.monotonic()))
        self._read()
        status = self._status()
        height = max(2 * len(status.channels) + 4, len(status.channels) + max(len(status.products) + 14, 28), 30)
        wanted = self._wanted_product(status)
        self._console.print(self._frame(status, wanted, height))
        return status.is_good and not self._notices(wanted)

    def run(self, interval_s: float, is_over: Callable[[], bool] = lambda: False) -> None:
        """Takes the whole terminal until q is pressed. A daemon that goes away is awaited."""
        self._read()
        due_s = time.monotonic() + min(interval_s, 0.25)
        with _keyboard() as read_keys, Live(console=self._console, screen=True, auto_refresh=False) as live:
            while not is_over():
                keys = read_keys(max(0, due_s - time.monotonic()))
                if "q" in keys:
                    return
                try:
                    if time.monotonic() >= due_s or not self._readings:
                        due_s = time.monotonic() + interval_s
                        self._read()
                    status = self._status()
                    wanted = self._wanted_product(status)
                    for key in keys:
                        self._step(status, wanted, *STEPS.get(key, (0, 0)))
                    live.update(self._frame(status, wanted, self._console.height), refresh=True)
                except InputError as error:
                    self._readings.clear()
                    live.update(Text.assemble((" DOWN ", "bold white on red"), f" {error}"), refresh=True)

    def _get(self, route: str) -> bytes:
        try:
            with closing(HTTPConnection(self._host, self._port, TIMEOUT_S)) as connection:
                connection.request("GET", route)
                response = connection.getresponse()
                return response.read() if response.status == 200 else b""
        except (OSError, HTTPException, ValueError) as error:
            cause = printable(getattr(error, "strerror", None) or str(error))
            raise InputError(f"{self._title}: no daemon answers ({cause}); give its --config or --http") from None

    def _read(self) -> None:
        text, readings = self._get("/metrics").decode(errors="replace"), self._readings
        try:
            if "# TYPE feedhandler_" not in text:
                raise ValueError
            reading = Reading(text, time.monotonic())
        except ValueError:
            raise InputError(f"{self._title}: what answers is no feedhandler; give its --config or --http") from None
        totals = [sum(each.values["datagrams_total"].values()) for each in (*list(readings)[-1:], reading)]
        if totals[-1] < totals[0]:  # the daemon has started again
            readings.clear()
        readings.append(reading)
        while len(readings) > 2 and reading.time_s - readings[1].time_s >= WINDOW_S:
            readings.popleft()

    def _status(self) -> Status:
        readings = self._readings
        return Status(readings[-1], readings[max(0, len(readings) - 2)], readings[0])

    def _product(self, status: Status, wanted: ProductStatus | None) -> ProductStatus | None:
        """The one chosen with the keys, else the one asked for, else the first."""
        chosen = (p for p in status.products if (p.feed, p.id) == self._chosen)
        product = next(chosen, None) or wanted or next(iter(status.products), None)
        if product and not self._wanted:
            self._chosen = product.feed, product.id
        return product

    def _wanted_product(self, status: Status) -> ProductStatus | None:
        """An ISIN, a mnemonic or a wildcard takes the daemon's reference data."""
        if not self._wanted:
            return None
        ids = {p.id for p in status.products if self._wanted.upper() in (str(p.id), p.name.upper())}
        if not ids and (listed := self._get(f"/refdata/products?product={quote(self._wanted)}")):
            ids = {each["product"] for each in msgspec.json.decode(listed)["products"]}
        return next((p for p in status.products if p.id in ids), None)

    def _step(self, status: Status, wanted: ProductStatus | None, products: int, instruments: int) -> None:
        self._instrument += instruments
        if products and (product := self._product(status, wanted)):
            product = status.products[(status.products.index(product) + products) % len(status.products)]
            self._chosen, self._instrument = (product.feed, product.id), 0

    def _frame(self, status: Status, wanted: ProductStatus | None, height: int) -> RenderableType:
        product = self._product(status, wanted)
        book = self._book(product) if product else None
        return frame(self._title, status, product, book, self._console.width, height, self._notices(wanted))

    def _notices(self, wanted: ProductStatus | None) -> list[str]:
        """No error, since a daemon that is starting may yet get the product."""
        is_missing = self._wanted and not self._chosen and not wanted
        return [printable(f"The daemon does not receive the product {self._wanted}")] if is_missing else []

    def _book(self, product: ProductStatus) -> Json | None:
        """A product can have thousands of books, so they are listed seldom."""
        route = f"/books?feed={quote(product.feed)}&product={product.id}"
        if not self._ids or self._listing != (route, time.monotonic() // WINDOW_S):
            self._ids = [book["security_id"] for book in self._books(f"{route}&depth=1")]
            self._listing = route, time.monotonic() // WINDOW_S
        if not self._ids:
            return None
        return next(iter(self._books(f"{route}&security_id={self._ids[self._instrument % len(self._ids)]}")), None)

    def _books(self, route: str) -> list[Json]:
        return msgspec.json.decode(self._get(route) or b"[]", type=list[Json])


@contextmanager
def _keyboard() -> Iterator[Callable[[float], str]]:
    """Gives a function that waits up to some seconds for keys."""
    import termios
    import tty

    def read_keys(timeout_s: float) -> str:
        if not select.select(terminals, [], [], timeout_s)[0]:
            return ""
        return os.read(terminals[0], 256).decode(errors="replace") or "q"

    terminals = [sys.stdin.fileno()] if sys.stdin.isatty() else []
    with ExitStack() as stack:
        for terminal in terminals:
            stack.callback(termios.tcsetattr, terminal, termios.TCSADRAIN, termios.tcgetattr(terminal))
            tty.setcbreak(terminal)
        yield read_keys

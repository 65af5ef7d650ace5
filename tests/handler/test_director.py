"""Which channels and products the engine is given, as reference data, days and configurations come and go."""

import io
import json
import shutil
from datetime import date

import pytest
from discovery import RDF_SAMPLE, discovery_config, exchange_for
from simulation import ROOT

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.config.control import (
    AddChannel,
    AddProduct,
    DescribeProduct,
    RemoveChannel,
    RemoveProduct,
    RetireInstrument,
)
from feedhandler.config.file import load_config
from feedhandler.handler.director import Director
from feedhandler.refdata.model import Change, ChangeKind, Product, ProductFeed, ReferenceData
from feedhandler.region.summary import summarize
from feedhandler.simulator.exchange import NIGHT_NS, START_NS
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences
from feedhandler.sources.replay import Replay

SECOND_NS = 10**9
SHORT = Scenario(seconds=0.5, cycle_ms=80, idle_products=3, idle_options=20)


def product(number, symbol, group, depth=5):
    def feed(role, port):
        return ProductFeed("emdi", role, (Address.parse(f"127.9.0.{group}:{port}"), None), depth)

    return Product(number, symbol, 1, (feed("incremental", 1), feed("snapshot", 2)))


class Desk:
    """A director whose commands are written down, in short."""

    def __init__(self, folder, products, extra=""):
        self.folder, self.extra, self._commands = folder, extra, []
        self.director = Director(discovery_config(folder, products, extra=extra), self._commands.append, START_NS)
        self.director.start()
        self.data = ReferenceData("XEUR", date(2026, 7, 1))
        self.commands()

    def announce(self, *products):
        for each in products:
            self.data.put_product(each)
        self.director.follow(self.data, [Change(ChangeKind.PRODUCT, each.id) for each in products])

    def complete(self):
        self.data.complete = True
        self.director.follow(self.data, [Change(ChangeKind.COMPLETE)])

    def new_day(self):
        self.data = ReferenceData("XEUR", date(2026, 7, 2))
        self.director.follow(self.data, [Change(ChangeKind.NEW_DAY)])

    def subscribe(self, *products):
        self.director.reconfigure(discovery_config(self.folder, products, extra=self.extra))

    def commands(self):
        commands, self._commands[:] = self._commands[:], []
        self.descriptions = [command for command in commands if isinstance(command, DescribeProduct)]
        return [short(command) for command in commands if command not in self.descriptions]


def short(command):
    match command:
        case AddChannel(channel) | RemoveChannel(channel):
            return f"{'join' if isinstance(command, AddChannel) else 'leave'} {channel.name.removeprefix('127.9.0.')}"
        case AddProduct(_, number, depth):
            return f"add {number} depth {depth}"
        case RemoveProduct(_, number):
            return f"remove {number}"
        case RetireInstrument(_, security_id):
            return f"retire {security_id}"


def test_only_the_groups_of_subscribed_products_are_joined_and_each_once(tmp_path):
    desk = Desk(tmp_path, ["FDAX", "FGB*"])
    desk.announce(product(1, "FDAX", 1), product(2, "ODAX", 2))
    assert desk.commands() == ["join 1:1", "join 1:2", "add 1 depth 5"]
    assert desk.director.problems()
    desk.announce(product(3, "FGBL", 1, depth=10))
    assert desk.commands() == ["add 3 depth 10"]
    assert not desk.director.problems()


def test_a_reload_touches_only_the_products_that_come_or_go(tmp_path):
    desk = Desk(tmp_path, ["FDAX", "FGBL"])
    desk.announce(product(1, "FDAX", 1), product(2, "ODAX", 2), product(3, "FGBL", 1))
    desk.commands()
    desk.subscribe("FDAX", "ODAX")
    assert desk.commands() == ["remove 3", "join 2:1", "join 2:2", "add 2 depth 5"]
    desk.subscribe("ODAX")
    assert sorted(desk.commands()) == ["leave 1:1", "leave 1:2", "remove 1"]


def test_yesterdays_groups_stay_until_todays_data_says_otherwise(tmp_path):
    desk = Desk(tmp_path, ["F*"])
    desk.announce(product(1, "FDAX", 1), product(2, "FGBL", 2), product(3, "FOLD", 3))
    desk.complete()
    desk.commands()
    desk.new_day()
    desk.announce(product(1, "FDAX", 1))
    assert desk.commands() == []
    desk.announce(product(2, "FGBL", 4))
    assert desk.commands() == ["remove 2", "leave 2:1", "leave 2:2", "join 4:1", "join 4:2", "add 2 depth 5"]
    desk.complete()
    assert desk.commands() == ["remove 3", "leave 3:1", "leave 3:2"]


def test_a_group_that_changes_its_role_overnight_is_left_before_it_is_joined(tmp_path):
    desk = Desk(tmp_path, ["F*"])
    desk.announce(product(1, "FDAX", 1))
    desk.commands()
    desk.new_day()
    incremental, snapshot = product(2, "FGBL", 1).feeds
    swapped = (
        ProductFeed("emdi", "incremental", snapshot.addresses, 5),
        ProductFeed("emdi", "snapshot", incremental.addresses, 5),
    )
    desk.announce(Product(2, "FGBL", 1, swapped))
    assert desk.commands() == ["remove 1", "leave 1:1", "leave 1:2", "join 1:2", "join 1:1", "add 2 depth 5"]


def test_a_group_that_a_channel_table_names_is_not_joined_twice(tmp_path):
    table = '[[channel]]\nfeed="emdi"\nincremental={a="127.9.0.1:1"}\nsnapshot={a="127.9.0.1:2"}\ndepth=5'
    desk = Desk(tmp_path, ["FDAX"], table)
    desk.announce(product(1, "FDAX", 1))
    assert desk.commands() == []


def test_a_product_is_described_when_something_changes_and_again_to_a_new_release(tmp_path):
    def described():
        desk.commands()
        return [(each.product, each.depth, each.has_instruments) for each in desk.descriptions]

    desk = Desk(tmp_path, ["FDAX"])
    desk.announce(product(1, "FDAX", 1), product(2, "ODAX", 1))
    assert described() == [(1, 5, True)]
    desk.complete()
    assert described() == [(1, 5, False)]
    desk.complete()
    assert described() == []
    desk.director.change_release(START_NS)
    assert described() == [(1, 5, False)]
    desk.new_day()
    assert described() == [(1, 5, True)]


def test_a_deleted_instrument_is_retired_if_its_product_is_served(tmp_path):
    desk = Desk(tmp_path, ["FDAX"])
    desk.announce(product(1, "FDAX", 1), product(2, "ODAX", 1))
    desk.commands()
    desk.director.follow(desk.data, [Change(ChangeKind.INSTRUMENT_DELETED, *ids) for ids in ((1, 11), (2, 22))])
    assert desk.commands() == ["retire 11"]


def test_snapshots_are_left_some_time_after_recovery_and_joined_again_on_loss(tmp_path):
    desk = Desk(tmp_path, ["FDAX"], '[recovery]\nsnapshots = "recovering"\nsnapshot_linger_ms = 2000')
    desk.announce(product(1, "FDAX", 1))
    channel = desk._commands[0].channel
    desk.commands()
    for second, awaiting, commands in (
        (0, [channel], []),
        (2, [], []),
        (3, [], ["leave 1:2"]),
        (9, [channel], ["join 1:2"]),
    ):
        desk.director.leave_unneeded_snapshots(awaiting, second * SECOND_NS)
        assert desk.commands() == commands


def replay_of(config, datagrams):
    replay, file = Replay(config, start_ns=START_NS), io.BytesIO()
    replay.run(datagrams, file)
    return replay, list(map(json.loads, file.getvalue().splitlines()))


def books_of(exchange, *products):
    return [book for book in exchange.final_books() if book["product"] in products]


@pytest.mark.parametrize("feed", ["emdi", "mdi", "eobi"])
def test_a_replay_follows_a_product_to_the_next_days_groups(tmp_path, feed):
    config = discovery_config(tmp_path, ["fgbl"], feed)
    exchange = exchange_for(config, Scenario(seconds=0.9, cycle_ms=80, new_day_at=(0.3,)))
    replay, events = replay_of(config, exchange.datagrams())
    assert differences(replay.books(), books_of(exchange, 102)) == []
    assert {event["product"] for event in events if event["type"] == "book"} == {102}
    joined = {channel.addresses for channel in replay.handler.indexes if channel.feed != "rdi"}
    assert joined == {channel.addresses for channel in exchange.listings.channels}
    assert [event["epoch"] for event in events if event.get("state") == "live"] == [0, 1]


def test_an_unknown_symbol_ends_a_replay_with_the_near_ones(tmp_path):
    config = discovery_config(tmp_path, ["FDAX", "FGLB"])
    with pytest.raises(InputError, match=r'subscribe\[0\].products: no product "FGLB" \(did you mean "FGBL"'):
        replay_of(config, exchange_for(config, SHORT).datagrams())


def test_each_day_is_read_with_its_own_release(tmp_path):
    """EOBI 9.1 and 14.1 lay their messages out differently."""
    days = []
    for release, start_ns in (("9.1", START_NS), ("14.1", START_NS + NIGHT_NS)):
        path = discovery_config(tmp_path, ["FDAX"], "eobi").path
        text = path.read_text()
        path.write_text(text.replace('"14.1"', f'"{release}"'))
        exchange = exchange_for(load_config(path), SHORT, start_ns=start_ns)
        days += exchange.datagrams()
    upgrade = f'[[templates.release]]\nfrom = 2026-07-02\neobi_release = "14.1"\npaths = ["{ROOT / "templates"}"]\n'
    path.write_text(text.replace('"14.1"', '"9.1"') + upgrade)
    replay, events = replay_of(load_config(path), days)
    assert summarize(replay.view).bad_datagrams == 0
    assert sum(event.get("state") == "live" for event in events) == 2
    assert differences(replay.books(), books_of(exchange, 101)) == []


def test_reference_data_files_stand_in_for_rdi(tmp_path):
    config = discovery_config(tmp_path)
    exchange = exchange_for(config, SHORT)
    shutil.copy(RDF_SAMPLE, tmp_path)
    before, _, rest = config.path.read_text().partition("[rdi]")
    config.path.write_text(f'{before}[rdf]\npaths = ["{RDF_SAMPLE.name}"]\n{rest[rest.index("[[subscribe]]") :]}')
    replay, _ = replay_of(load_config(config.path), exchange.datagrams())
    assert differences(replay.books(), books_of(exchange, 101)) == []

"""`doctor`'s round on the host that runs the daemon."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from msgspec.structs import replace

from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.frames import Datagram
from feedhandler.config.file import Config
from feedhandler.config.settings import Network
from feedhandler.eobi.model import Release
from feedhandler.handler.handler import load_message_formats, load_templates
from feedhandler.refdata.discovery import needs_of, unmet
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.rdi import RdiReader
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.survey.content import Examiner
from feedhandler.tools.diagnosis import host
from feedhandler.tools.diagnosis.figures import count_text
from feedhandler.tools.diagnosis.findings import Finding
from feedhandler.tools.diagnosis.listening import Listener
from feedhandler.tools.diagnosis.reception import Judge


def check_host(config: Config, seconds: float) -> Iterator[Finding]:
    channels = [*config.rdi_channels, *config.channels]
    services = {s for c in channels for s, address in enumerate(c.addresses) if address and address.is_multicast}
    if config.settings.rdf:
        services |= {0, 1}
    yield from host.check_names(config)
    yield from host.check_interfaces(config, services)
    yield host.check_buffers(config)
    yield host.check_clock()
    interfaces = host.working_interfaces(config)
    if config.settings.network.packet_ring:
        yield from host.check_packet_ring(config, interfaces.values())
    if config.subscriptions:
        try:
            data = _reference_data(config, interfaces, seconds)
        except InputError as error:
            data = ReferenceData()
            yield Finding("fault", "subscriptions", f"there is no reference data: {error}", "provide what it names")
        needs = [need for product in data.products.values() for need in needs_of(product, config.subscriptions)]
        found = dict.fromkeys(channel for need in needs for channel in (need.incremental, need.snapshot) if channel)
        named = {channel.addresses for channel in channels}
        channels += [channel for channel in found if channel.addresses not in named]
        yield from _check_subscriptions(config, data, len(found))
    yield host.check_memberships(channels)

    addresses = {address for channel in channels for address in channel.addresses if address}
    has_rings = config.settings.network.packet_ring
    count_drops = partial(host.ring_drops, config, channels) if has_rings else partial(host.socket_drops, addresses)
    drops, card_losses = count_drops(), host.card_losses()
    with Listener(_for_listening(config), channels, interfaces) as listener:
        reception = listener.listen(seconds)
    yield host.check_socket_drops(drops, count_drops())
    yield from host.check_card_losses(host.card_losses() - card_losses, interfaces.values())
    yield from Judge(config, channels, reception).findings(_examiner(config), interfaces)


def _for_listening(config: Config) -> Config:
    """With a buffer of the usual size at least, and from any source."""
    network = config.settings.network
    size = max(network.receive_buffer_bytes, Network().receive_buffer_bytes)
    settings = replace(config.settings, network=replace(network, receive_buffer_bytes=size, sources=()))
    return Config(config.path, settings)


def _examiner(config: Config) -> Examiner | None:
    try:
        release = load_message_formats(config).get("eobi")
        template_sets = load_templates(config, config.period_at(time.time_ns()))
    except InputError:
        return None  # an earlier finding has it
    return Examiner(template_sets, release if isinstance(release, Release) else None)


def _reference_data(config: Config, interfaces: dict[int, str], seconds: float) -> ReferenceData:
    """From where the daemon would take it. The cache is only read."""
    if rdf := config.settings.rdf:
        return load_rdf([config.resolve(path) for path in rdf.paths], market=config.settings.market)
    reader = RdiReader(load_templates(config, config.period_at(time.time_ns())))
    with suppress(InputError, DecodeError), Captures([config.rdi_cache_path]) as captures:
        for datagram in captures:
            reader.receive(True, datagram.payload, datagram.time_ns)
    if reader.data.business_date != day_of(time.time_ns()):
        reader.forget()

    def add_to_cycle(datagram: Datagram) -> bool:
        with suppress(DecodeError):  # the traffic's check reports it
            reader.receive(True, datagram.payload, datagram.time_ns)
        return reader.data.complete

    if not reader.data.complete:
        snapshots = [channel for channel in config.rdi_channels if channel.is_snapshot]
        with Listener(_for_listening(config), snapshots, interfaces) as listener:
            listener.listen_until(seconds, add_to_cycle)
    return reader.data


def _check_subscriptions(config: Config, data: ReferenceData, channel_count: int) -> Iterator[Finding]:
    text = f"{count_text(len(data.products), 'product')} known; the subscriptions need {channel_count} channels"
    if not data.complete:
        cure = "set rdi.cache and let the daemon fill it, or listen for a whole cycle with --seconds"
        yield Finding("warning", "subscriptions", f"no whole cycle of reference data is at hand. So far {text}", cure)
    elif problems := unmet(data, config.subscriptions):
        yield from (Finding("fault", "subscriptions", problem, "correct it, and send SIGHUP") for problem in problems)
    else:
        yield Finding("ok", "subscriptions", text)

"""Keeps a socket in the feed process for each service of each channel, whatever happens to the interfaces."""

from feedhandler.base.errors import InputError
from feedhandler.base.logs import LimitedLog, log
from feedhandler.config.file import Channel, Config
from feedhandler.daemon.interfaces import interface_if_present, is_running
from feedhandler.daemon.link import Link
from feedhandler.daemon.sockets import SocketOpener
from feedhandler.region.events import SERVICES


class Memberships:
    def __init__(self, config: Config, link: Link) -> None:
        network = config.settings.network
        self._opener, self._link, self._errors = SocketOpener(config), link, LimitedLog(burst=3, period_s=60)
        self._names = network.interface_a, network.interface_b
        self._interfaces = list(map(interface_if_present, self._names))
        self._were_running = [True, True]
        self._is_joined: dict[tuple[Channel, int], bool] = {}
        self.channels: dict[int, Channel] = {}  # by the index that their datagrams have in the tap
        self.is_starting = True  # then a socket that cannot be opened is an error, and later it is tried again

    def join(self, channel: Channel) -> None:
        for service, _ in channel.services:
            self._open(channel, service)

    def forget(self, channel: Channel) -> None:
        """The feed process closes a channel's sockets with it."""
        for service, address in channel.services:
            if self._is_joined.pop((channel, service)):
                self._opener.leave(address)

    def mend(self) -> None:
        """A membership survives its interface's going down, but not its being deleted and made again."""
        for service, interface in enumerate(map(interface_if_present, self._names)):
            where = {"service": SERVICES[service], "interface": self._names[service]}
            keys = [key for key in self._is_joined if key[1] == service and _is_multicast(*key)]
            if keys and interface != self._interfaces[service]:
                log.warning("an interface is gone" if interface is None else "an interface is back; joining", **where)
                for channel, _ in keys:
                    self._link.listen(channel, service, None)
                    if self._is_joined[channel, service]:
                        self._opener.leave(dict(channel.services)[service])
                    self._is_joined[channel, service] = False
            elif keys and interface and is_running(interface.name) != self._were_running[service]:
                self._were_running[service] ^= True
                log.warning(f"an interface is {'up again' if self._were_running[service] else 'down'}", **where)
            self._interfaces[service] = interface
        for key in [key for key, is_joined in self._is_joined.items() if not is_joined]:
            if self._interfaces[key[1]] or not _is_multicast(*key):
                self._open(*key)

    def _open(self, channel: Channel, service: int) -> None:
        address = channel.addresses[service]
        assert address
        self._is_joined[channel, service] = False
        try:
            with self._opener.open_for_receiver(address, service) as listener:
                self.channels[self._link.listen(channel, service, listener)] = channel
        except InputError as error:
            if self.is_starting:
                raise
            self._errors.warning(f"{error}; it is tried again every second")
        else:
            self._is_joined[channel, service] = True
            log.debug("joined", feed=channel.feed, group=str(address), service=SERVICES[service])


def _is_multicast(channel: Channel, service: int) -> bool:
    address = channel.addresses[service]
    return bool(address and address.is_multicast)

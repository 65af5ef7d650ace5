"""Names and counts the frames that give no datagram, and tells those that may hold the feed from other traffic."""

from collections import Counter
from pathlib import Path

MAX_KINDS, SHOWN_KINDS = 100, 8

OTHER_TRAFFIC = {
    ("EtherType", 0): "LLC, such as spanning tree",
    ("EtherType", 0x0806): "ARP",
    ("EtherType", 0x0842): "Wake-on-LAN",
    ("EtherType", 0x6002): "DEC MOP",
    ("EtherType", 0x8035): "RARP",
    ("EtherType", 0x8808): "Ethernet flow control",
    ("EtherType", 0x8809): "LACP",
    ("EtherType", 0x888E): "802.1X",
    ("EtherType", 0x88CC): "LLDP",
    ("EtherType", 0x88F7): "PTP",
    ("EtherType", 0x8902): "802.1ag",
    ("EtherType", 0x9000): "Ethernet keepalive",
    ("IP protocol", 1): "ICMP",
    ("IP protocol", 2): "IGMP",
    ("IP protocol", 6): "TCP",
    ("IP protocol", 17): "UDP over IPv6",
    ("IP protocol", 58): "ICMPv6",
    ("IP protocol", 88): "EIGRP",
    ("IP protocol", 89): "OSPF",
    ("IP protocol", 103): "PIM",
    ("IP protocol", 112): "VRRP",
    ("IP protocol", 132): "SCTP",
    ("own", 0): "checksum of a reference data cache",
    ("unicast fragment", 0): "later fragments of unicast UDP",  # the first fragment is a datagram, with a problem
}
UNREAD = {
    ("EtherType", 0x22EB): "ERSPAN of neither Ethernet nor IP",
    ("EtherType", 0x8847): "MPLS",
    ("EtherType", 0x8848): "multicast MPLS",
    ("EtherType", 0x8864): "PPPoE",
    ("EtherType", 0x88E5): "MACsec",
    ("EtherType", 0x88E7): "802.1ah",
    ("EtherType", 0x8926): "VN-Tag",
    ("IP protocol", 47): "GRE of another version or content",
    ("IP protocol", 50): "IPsec",
    ("tunnel", 4754): "GRE in UDP",
    ("tunnel", 4790): "VXLAN-GPE",
    ("tunnel", 6081): "Geneve",
    ("tunnel", 6635): "MPLS in UDP",
}
UNREAD_BY_CAUSE = {
    "EtherType": "EtherType 0x{:04X}",
    "IP protocol": "IP protocol {}",
    "link type": "link type {}",
    "Arista": "Arista's header of subtype {} or of an unknown version",
    "too short": "cut off within the headers (raise the snap length)",
    "bad header": "without a valid IPv4 header where one is announced",
    "fragment": "later IP fragments",
    "bad checksum": "damaged on the wire, as the tap says",
    "too deep": "with over 16 headers",
}


class Skipped:
    def __init__(self, tap: str | None) -> None:
        self._tap = (tap or "").title()
        self._other, self._unread, self._unstamped = Counter[str](), Counter[str](), 0
        self._unread_in: dict[Path, None] = {}
        self._unstamped_in: dict[Path, None] = {}

    def add(self, path: Path, counts: dict[tuple[str, int], int], unstamped: int) -> None:
        """As a `Scanner` has counted them."""
        for kind, count in counts.items():
            if kind in OTHER_TRAFFIC:
                self._other[OTHER_TRAFFIC[kind]] += count
                continue
            name = UNREAD.get(kind) or UNREAD_BY_CAUSE[kind[0]].format(kind[1])
            self._unread[name if name in self._unread or len(self._unread) < MAX_KINDS else "of rare kinds"] += count
            self._unread_in[path] = None
        if unstamped:
            self._unstamped += unstamped
            self._unstamped_in[path] = None

    def warnings(self) -> list[str]:
        unread = f"frames that may hold the feed were not read: {_listed(self._unread)}"
        unstamped = f"datagrams without {self._tap}'s timestamp keep the capture's time: {self._unstamped:,}"
        found = (self._unread_in, unread), (self._unstamped_in, unstamped)
        return [f"{_place(paths)}: {text}" for paths, text in found if paths]

    def other_traffic(self) -> str:
        return f"skipped frames of other traffic: {_listed(self._other)}" if self._other else ""


def _place(paths: dict[Path, None]) -> str:
    return str(next(iter(paths))) + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")


def _listed(counts: Counter[str]) -> str:
    shown = counts.most_common(SHOWN_KINDS)
    rest = counts.total() - sum(count for _, count in shown)
    return "; ".join(f"{count:,} {name}" for name, count in [*shown, ("of further kinds", rest)] if count)

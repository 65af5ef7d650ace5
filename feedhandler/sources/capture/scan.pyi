from feedhandler.base.frames import LINK_HEADERS as LINK_HEADERS
from feedhandler.sources.blocks import Found

def scan_frame(time_ns: int, link_type: int, frame: bytes) -> Found: ...
def scan_pcap(
    content: bytes, position: int, is_swapped: bool, unit_ns: int, link_type: int
) -> tuple[Found, int, int]: ...
def scan_pcapng(
    content: bytes, position: int, is_swapped: bool, interfaces: dict[int, tuple[int, int]]
) -> tuple[Found, int, int, int]: ...

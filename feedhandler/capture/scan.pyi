from feedhandler.capture.frames import LINK_HEADERS as LINK_HEADERS
from feedhandler.capture.frames import Datagram

def find_datagram(time_ns: int, link_type: int, frame: bytes) -> Datagram | None: ...
def scan_pcap(
    content: bytes, position: int, is_swapped: bool, unit_ns: int, link_type: int
) -> tuple[list[Datagram], int, int]: ...

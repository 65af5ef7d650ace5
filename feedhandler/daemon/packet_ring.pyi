from typing import final

from typing_extensions import Buffer

def ring_shape(size: int) -> tuple[int, int, int, int]: ...
def judge_frame(
    packet: Buffer, size_on_wire: int, has_checksum: bool = True
) -> tuple[str, tuple[int, int, bytes] | None]: ...

@final
class PacketRing: ...

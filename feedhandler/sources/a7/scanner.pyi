from typing import Final, final

@final
class Scanner:
    line: Final[int]
    problem: Final[str | None]
    def scan(self, chunk: bytes, is_last: bool = False) -> list[tuple[int, int, bytes | None]]: ...

import mmap
from collections.abc import Collection, Iterator, Sequence

def books_in_order(
    memory: mmap.mmap,
    feeds: Sequence[int],
    products: Collection[int] | None,
    security_ids: Collection[int] | None,
    page_size: int = ...,
) -> Iterator[tuple[bytes, bytes | None]]: ...

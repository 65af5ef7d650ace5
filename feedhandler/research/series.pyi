from typing import final

import numpy as np
from numpy.typing import NDArray

def overlaps(
    periods: NDArray[np.int64],
    feeds: NDArray[np.int64],
    keys: NDArray[np.int64],
    from_ns: NDArray[np.int64],
    before_ns: NDArray[np.int64],
) -> NDArray[np.bool_]: ...
def places_before(trades: NDArray[np.int64], changes: NDArray[np.int64]) -> NDArray[np.int64]: ...

@final
class Latest:
    def exchange(
        self, feeds: NDArray[np.int64], security_ids: NDArray[np.int64], numbers: NDArray[np.int64]
    ) -> NDArray[np.int64]: ...

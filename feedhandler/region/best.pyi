from typing_extensions import disjoint_base

from feedhandler.region.region import Region

@disjoint_base
class BestPrices(Region): ...

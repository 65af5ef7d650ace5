"""The closing summary, from the region's counters."""

from dataclasses import dataclass

from feedhandler.region.view import RegionView


@dataclass(frozen=True)
class Summary:
    datagrams: int
    duplicates: int
    bad_datagrams: int
    gaps: int
    lost_datagrams: int
    recoveries: int
    bad_updates: int
    audits_passed: int
    audits_failed: int
    audits_skipped: int
    products: int
    live_products: int

    def __str__(self) -> str:
        return (
            f"datagrams   {self.datagrams:,} ({self.duplicates:,} duplicates, {self.bad_datagrams:,} bad)\n"
            f"gaps        {self.gaps:,} ({self.lost_datagrams:,} datagrams lost on both services)\n"
            f"recoveries  {self.recoveries:,} ({self.bad_updates:,} updates could not be applied)\n"
            f"audits      {self.audits_passed:,} passed, {self.audits_failed:,} failed,"
            f" {self.audits_skipped:,} skipped\n"
            f"products    {self.live_products:,} of {self.products:,} live"
        )


def summarize(view: RegionView) -> Summary:
    channels, products = view.channels(), view.products()
    services = [service for channel in channels for service in channel["services"]]
    return Summary(
        **{name: sum(service[name] for service in services) for name in ("datagrams", "duplicates", "bad_datagrams")},
        **{name: sum(channel[name] for channel in channels) for name in ("gaps", "lost_datagrams")},
        **{
            name: sum(product[name] for product in products)
            for name in ("bad_updates", "audits_passed", "audits_failed", "audits_skipped")
        },
        recoveries=sum(sum(product["recoveries"]) for product in products),
        products=len(products),
        live_products=sum(product["is_live"] for product in products),
    )

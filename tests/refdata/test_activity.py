"""Strategies that state changes delete and revive, as the reference data sees them (EMDI 9.2.8, 11.3.5)."""

import pytest
from simulation import setup
from story import INSTRUMENT, PRODUCT, DepthStory, EobiStory

from feedhandler.handler.director import Director
from feedhandler.handler.references import References
from feedhandler.refdata.activity import Activity, Continuity

ACTIVE, INACTIVE = 1, 2
SPREAD, STRIP = 5, 9


class Strategies:
    """The spreads 1, 2 and 3 and the strip 4, created on a live feed."""

    def __init__(self, feed):
        self.is_eobi = feed == "eobi"
        self.story = story = EobiStory() if self.is_eobi else DepthStory(feed)
        self.references = References(Director(setup((feed,))[0], print, 0), story.view)
        if feed == "mdi":
            story.receive(story.snapshot(), story.snapshot())
        else:
            story.go_live()
        legs = [{"LegSymbol": PRODUCT, "LegSecurityID": INSTRUMENT, "LegSide": 1, "LegRatioQty": 1}]
        for number, kind in enumerate((SPREAD, SPREAD, SPREAD, STRIP), 1):
            values = {"SecurityID": number, "ProductComplex": kind, "InstrmtLegGrp": legs}
            story.receive(self.message("AddComplexInstrument" if self.is_eobi else "ComplexInstrumentUpdate", **values))
        story.receive(self.other())

    def message(self, name, **values):
        return self.story.unit((name, values)) if self.is_eobi else self.story.message(name, **values)

    def other(self):
        return self.message("QuoteRequest")

    def single(self, number, status):
        return self.message("InstrumentStateChange", SecurityID=number, **state(status))

    def mass(self, status, *lists):
        """A datagram for each list of exceptions, which keep the other status."""
        root = {"InstrumentScopeProductComplex": SPREAD, "SecurityMassTradingStatus": 200, "SecurityMassStatus": status}
        root["TransactTime"] = self.story.now_ns
        return [
            self.message(
                "MassInstrumentStateChange",
                **root,
                SecMassStatGrp=[{"SecurityID": number, **state(ACTIVE + INACTIVE - status)} for number in numbers],
                LastFragment=(range(2) if self.is_eobi else "NY")[place == len(lists)],
            )
            for place, numbers in enumerate(lists or [[]], bool(lists))
        ]

    def after(self, *packets):
        self.story.receive(*packets)
        self.story.wait()
        self.references.follow_events()
        return sorted(self.references.data.instruments)


def state(status):
    return {"SecurityStatus": status, "SecurityTradingStatus": 200}


@pytest.fixture(params=["emdi", "mdi", "eobi"])
def strategies(request):
    return Strategies(request.param)


def test_a_mass_change_applies_with_its_last_fragment_and_spares_the_exceptions_of_all(strategies):
    first, last = strategies.mass(INACTIVE, [1], [2])
    assert strategies.after(first) == [1, 2, 3, 4]
    assert strategies.after(last) == [1, 2, 4]


@pytest.mark.parametrize("lost", range(3))
@pytest.mark.parametrize("is_recovering", [False, True])
def test_a_lost_fragment_deletes_nothing_and_does_not_spoil_a_later_change(strategies, lost, is_recovering):
    if is_recovering:
        strategies.other()
        strategies.after(strategies.other())
        strategies.story.wait(2000)
    fragments = strategies.mass(INACTIVE, [1], [2], [3])
    del fragments[lost]
    assert strategies.after(*fragments, strategies.other()) == [1, 2, 3, 4]
    strategies.story.wait(2000)
    assert strategies.after(*strategies.mass(INACTIVE, [1])) == [1, 4]


def test_a_mass_change_to_active_revives_all_but_its_exceptions(strategies):
    assert strategies.after(*strategies.mass(INACTIVE), strategies.single(4, INACTIVE)) == []
    assert strategies.after(*strategies.mass(ACTIVE, [1], [2])) == [3]
    assert strategies.after(strategies.single(4, ACTIVE), *strategies.mass(INACTIVE, [1])) == [1, 4]


def test_a_mass_change_does_not_revive_what_the_reference_data_deleted(strategies):
    strategies.after()
    strategies.references.data.set_deleted(2, True)
    assert strategies.after(*strategies.mass(ACTIVE)) == [1, 3, 4]


def test_a_feed_that_lags_does_not_undo_a_later_change():
    strategies = Strategies("emdi")
    strategies.after()
    activity, event = Activity(strategies.references.data, Continuity()), {"type": "instrument_state", "security_id": 1}
    activity.apply(event | {"feed": "emdi", "instrument_status": "active", "exchange_time_ns": "20"})
    assert activity.apply(event | {"feed": "mdi", "instrument_status": "inactive", "exchange_time_ns": "10"}) == []


def test_a_message_whose_security_id_is_empty_changes_nothing():
    strategies = Strategies("eobi")
    legs = [{"LegSecurityID": None, "LegSide": 1, "LegRatioQty": 1}]
    for datagram in (
        strategies.single(None, INACTIVE),
        *strategies.mass(INACTIVE, [None]),
        strategies.message("AddComplexInstrument", SecurityID=None, ProductComplex=SPREAD),
        strategies.message("AddComplexInstrument", SecurityID=5, ProductComplex=SPREAD, InstrmtLegGrp=legs),
    ):
        assert strategies.after(datagram) == [1, 2, 3, 4]

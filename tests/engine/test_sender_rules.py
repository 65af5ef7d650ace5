"""The table itself. test_senders.py has the stories behind its rows."""

import re

import pytest

from feedhandler.engine.sender_rules import RULES, Evidence, Verdict, verdict_of

ANY_NEW_SENDER = Evidence.OTHER | Evidence.YOUNGER


@pytest.mark.parametrize("rule", RULES, ids=range(len(RULES)))
def test_each_row_names_its_source_and_no_earlier_row_hides_it(rule):
    shown, _, verdict, source = rule
    assert re.fullmatch(r"caution|(EMDI|EOBI) [0-9.]+(, (EMDI|EOBI) [0-9.]+)*", source)

    def first_to_fit(evidence):
        return next(row for row in RULES if evidence & row[0] == row[0] and not evidence & row[1])

    extras = [0, *(one | other | third for one in Evidence for other in Evidence for third in Evidence)]
    evidence = next(shown | extra for extra in extras if first_to_fit(shown | extra) is rule)
    assert verdict_of(evidence) == verdict


def test_caution_never_keeps_a_book():
    keeping = {Verdict.GO_ON, Verdict.FAIL_OVER, Verdict.RESTART, Verdict.JOIN_AT_START}
    assert not keeping & {verdict for _, _, verdict, source in RULES if source == "caution"}


def test_a_message_that_has_waited_its_time_is_decided():
    """One that merely went on would be judged afresh, and wait for ever."""
    waiting = [evidence for evidence in range(Evidence.TIME_IS_UP) if verdict_of(evidence) == Verdict.WAIT]
    verdicts = {verdict_of(evidence | Evidence.TIME_IS_UP) for evidence in waiting}
    assert verdicts and not verdicts & {Verdict.WAIT, Verdict.GO_ON}


def test_books_go_on_with_a_new_sender_only_if_it_is_heard_from_its_start_and_skips_nothing():
    needed = Evidence.FROM_START | Evidence.NO_SKIP
    against = Evidence.NUMBER_1 | Evidence.NO_REPEAT | Evidence.NO_FAIL_OVER | Evidence.STRAGGLER
    for evidence in range(Evidence.AFTER_NIGHT):
        if evidence & ANY_NEW_SENDER == ANY_NEW_SENDER and not evidence & (Evidence.FIRST | Evidence.OUTLASTS):
            goes_on = verdict_of(evidence) in (Verdict.GO_ON, Verdict.FAIL_OVER)
            assert goes_on == (evidence & needed == needed and not evidence & against)

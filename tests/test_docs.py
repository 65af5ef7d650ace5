"""The docs name all that there is, and their links lead somewhere."""

import re

from simulation import ROOT

from feedhandler.region.events import KINDS

PINNED = [line.split() for line in (ROOT / "tests" / "samples" / "surface.txt").read_text().splitlines()]


def unmentioned(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if f"`{name}" not in text]


def test_every_key_command_route_metric_and_event_is_mentioned():
    keys = [words[1] for words in PINNED if words[0] == "key" and words[1].count(".") < 2]
    assert unmentioned("configuration.md", keys) == []
    assert unmentioned("commands.md", [words[1] for words in PINNED if words[0] == "command"]) == []
    assert unmentioned("consuming.md", [words[1] for words in PINNED if words[0] == "route"]) == []
    metrics = [words[1].removeprefix("feedhandler_") for words in PINNED if words[0] == "metric"]
    assert unmentioned("monitoring.md", metrics) == []
    assert unmentioned("events.md", [kind.name for kind in KINDS.values()]) == []


def test_links():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[pt]*/README.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [each.lower().replace(" ", "-") for each in headings], (
                f"{page.name}: {anchor}"
            )

"""Builds the engine with one deliberate fault at a time, and shows that seeds or stories catch each."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
COPY = ROOT / "build" / "mutants"
SEEDS = 1000  # half of them beyond the fault model
STORIES = ("engine/test_senders.py", "engine/test_growing_books.py", "feeds/test_eobi_books.py", "region/test_best.py")
# The fault, its file in the package, the true code and the faulty code.
MUTANTS = [
    ("a hole of one message is not noticed", "engine/sequencer.pyx",
     "        if predecessor(message) >= product.next_seq:\n            self.wait(product, message)\n"
     "        elif predecessor(message) + 1 == product.next_seq:",
     "        if predecessor(message) > product.next_seq:\n            self.wait(product, message)\n"
     "        elif predecessor(message) + 1 >= product.next_seq:"),
    ("a new sender's repeats report their trades again", "engine/feed.pyx",
     " or (message.seq < product.repeats_below_seq and time_ns <= product.repeats_until_ns):", ":"),
    ("catching up skips the first message", "engine/snapshots.pyx",
     "if change.seq > snapshot.seq:", "if change.seq > snapshot.seq + 1:"),
    ("a book is published in the middle of a unit of work", "engine/sequencer.pyx",
     " and not product.in_unit and not product.is_silent", " and not product.is_silent"),
    ("a restart keeps the old snapshots' numbers", "engine/sequencer.pyx",
     "book.snapshot_seq = book.changed_seq = book.cycle_at", "book.changed_seq = book.cycle_at"),
    ("a snapshot from before a hole is used", "engine/snapshots.pyx",
     "if last_seq + 1 < product.run_start or last_seq < book.oldest_usable_seq:", "if last_seq < 0:"),
    ("a book is audited against an older snapshot", "engine/snapshots.pyx",
     "if is_true and book.changed_seq <= last_seq:", "if is_true:"),
    ("a book stays known after a loss", "engine/books.pyx",
     "book.knowledge, book.oldest_usable_seq = UNKNOWN, through_seq", "book.oldest_usable_seq = through_seq"),
    ("a deleted order's quantity stays in its level", "engine/orders.pyx",
     "        level.quantity -= order.quantity\n", ""),
    ("a deleted order hides those that were pushed past it", "engine/orders.pyx",
     "    while own.orders[index].quantity:\n", "    while False:\n"),
    ("a book that grows loses its asks", "engine/books.pyx",
     "for side in range(2 if book.room else 0):", "for side in range(1 if book.room else 0):"),
    ("a book that moves stays in its old slot too", "engine/books.pyx",
     "                self.region.free_slot(earlier_slot)\n", "                pass\n"),
    ("the datagrams of a batch are decoded over each other", "engine/lookahead.pyx",
     "used += inbound.records_size", "used += 0"),
    ("the best prices outlive a stale book", "region/best.pyx",
     "event.type == EventType.BOOK_STALE or event.type", "event.type"),
    ("the best prices miss a change of the ask", "region/best.pyx",
     "&best.book.top, size - sizeof(Event))", "&best.book.top, size - sizeof(Event) - asks * sizeof(Level))"),
    ("a partial execution leaves the executed quantity", "feeds/order_changes.pxd",
     "order.quantity - told.quantity if told.quantity >= 0 else 0", "max(told.quantity, 0)"),
    ("a fail-over that skips numbers, or was not heard from its start, goes on", "engine/sender_rules.pyx",
     "(OTHER | FROM_START | NO_SKIP, ", "(OTHER | YOUNGER, "),
    ("a restart passes for a fail-over", "engine/sender_rules.pyx",
     "NEAR,                   RESTART, ", "NEAR, FAIL_OVER, "),
    ("an old sender's stragglers take over again", "engine/sender_rules.pyx",
     "YOUNGER | OUTLASTS,     IGNORE, ", "OTHER, IGNORE, "),
    ("a sender that goes on alone is never followed", "engine/sender_rules.pyx",
     "YOUNGER | OUTLASTS,     IGNORE, ", "YOUNGER, IGNORE, "),
    ("another sender's snapshots are used", "engine/sender_rules.pyx",
     "(IS_SNAPSHOT | OTHER,                       0,                      IGNORE,", "(IS_SNAPSHOT | OTHER, 0, GO_ON,"),
    ("a snapshot is used before its numbering is confirmed", "engine/sender_rules.pyx",
     "UNCONFIRMED,                 TIME_IS_UP,             WAIT,", "UNCONFIRMED, TIME_IS_UP, GO_ON,"),
    ("a number that goes back is taken for a repeat", "engine/sender_rules.pyx",
     "(WENT_BACK,                                 0,                      RENUMBER,", "(WENT_BACK, 0, GO_ON,"),
    ("a new sender on MDI or EOBI goes on with the old books", "engine/sender_rules.pyx",
     "(OTHER | NO_FAIL_OVER,                      0,                      RENUMBER,",
     "(OTHER | NO_FAIL_OVER, 0, FAIL_OVER,"),
    ("the books outlast an outage that may hide a restart", "engine/sender_rules.pyx",
     "(AFTER_OUTAGE,                              TIME_IS_UP,             WAIT,", "(AFTER_OUTAGE, 0, GO_ON,"),
    ("a pause just after a restart is trusted", "engine/sender_rules.pyx",
     "(AFTER_PAUSE,                               0,                      RECOVER,", "(AFTER_PAUSE, 0, GO_ON,"),
]  # fmt: skip


def failures():
    """Of the seeds, and of the stories. A crash counts as one, and ends its run."""
    environment = os.environ | {"PYTHONPATH": str(COPY)}
    subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=COPY, check=True, capture_output=True
    )
    failed = 0
    for faults in ("model", "beyond"):
        command = [
            sys.executable,
            ROOT / "tests" / "support" / "run_seeds.py",
            "--count",
            str(SEEDS // 2),
            "--faults",
            faults,
        ]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        has_crashed = "Segmentation fault" in done.stderr
        assert has_crashed or " seeds, " in done.stdout, done.stderr
        failed += done.stdout.count(" fails: ") + has_crashed
    command = [sys.executable, "-m", "pytest", "--quiet", "-m", "not alone", "-o", f"pythonpath={COPY} tests/support"]
    command += [ROOT / "tests" / name for name in STORIES]
    done = subprocess.run(command, cwd=COPY, capture_output=True, text=True)
    has_crashed = done.returncode == -signal.SIGSEGV
    assert has_crashed or " passed" in done.stdout, done.stdout
    return failed, done.stdout.count("\nFAILED ") + has_crashed


def main():
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT / "feedhandler", COPY / "feedhandler")
    shutil.copytree(ROOT / "include", COPY / "include")
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, COPY)
    assert failures() == (0, 0), "the engine fails without a fault"
    missed = 0
    for fault, name, true, faulty in MUTANTS:
        path = COPY / "feedhandler" / name
        source = path.read_text()
        path.write_text(source.replace(true, faulty))
        seeds, stories = failures()
        path.write_text(source)
        missed += not seeds and not stories
        print(f"{seeds:5,} of {SEEDS:,} seeds and {stories} stories fail if {fault}", flush=True)
    return bool(missed)


if __name__ == "__main__":
    raise SystemExit(main())

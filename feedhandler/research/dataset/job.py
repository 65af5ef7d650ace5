"""Exports many days: it surveys the files, plans each day, runs its units, and publishes it when all are done."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.config.file import load_config, start_of
from feedhandler.outputs.export.query import Scope
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.research.dataset.plan import Share, Unit, shares_of, units_of
from feedhandler.research.dataset.runners import Submit, on_cluster, on_this_host
from feedhandler.research.dataset.store import Finished, Store, read
from feedhandler.research.dataset.unit import RESULT, run_unit, write_whole
from feedhandler.research.gather import feeds_for
from feedhandler.research.stored import is_export
from feedhandler.research.writing import Order
from feedhandler.sources import fingerprints
from feedhandler.sources.cursor import Opener
from feedhandler.sources.registry import source_of
from feedhandler.sources.replay import DAY_NS


def export_dataset(
    opener: Opener, order: Order, folder: Path, jobs: int, scheduler: str | None
) -> tuple[Counter[str], bool]:
    """Gives the number of rows of each table, and whether anything was bad."""
    for path in opener.paths:
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path}: {'can be read only once' if path.exists() else 'No such file or directory'}")
    if is_export(opener.paths):
        raise InputError(f"{opener.paths[0]}: is an export; a dataset is made from its source")
    store = Store(folder.absolute(), order)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with (
        store.locked(),
        on_cluster(scheduler) if scheduler else on_this_host(jobs) as submit,
        Progress(*columns, console=Console(stderr=True), disable=not sys.stderr.isatty()) as progress,
    ):
        job = _Job(_for_workers(opener), order, store, submit, progress)
        job.run()
    if not job.days:
        raise InputError(job.failures[0] if job.failures else f"{opener.paths[0]}: has no day in that range")
    problems = [f"{day}: {problem}" for day, finished in sorted(job.days.items()) for problem in finished.problems]
    for problem in problems:
        log.warning(problem)
    for failure in job.failures:
        log.error(f"left out: {failure}")
    met = {name for finished in job.days.values() for name in finished.met}
    for name in sorted({*order.query.products, *order.query.instruments} - met):
        raise InputError(f'no day of the sources has "{name}"')
    return sum((Counter(each.counts) for each in job.days.values()), Counter[str]()), bool(problems or job.failures)


def _for_workers(opener: Opener) -> Opener:
    """They have another working directory."""
    hints = opener.hints
    templates, meanings = ([path.absolute() for path in each] for each in (hints.template_paths, hints.meaning_paths))
    layouts = hints.eobi_layouts and hints.eobi_layouts.absolute()
    hints = replace(hints, template_paths=templates, meaning_paths=meanings, eobi_layouts=layouts)
    paths = list(dict.fromkeys(path.resolve() for path in opener.paths))
    return Opener(paths, opener.config_path and opener.config_path.absolute(), hints)


class _Job:
    def __init__(self, opener: Opener, order: Order, store: Store, submit: Submit, progress: Progress) -> None:
        self.days: dict[date, Finished] = {}
        self.failures: list[str] = []
        self._opener, self._order, self._store, self._submit, self._progress = opener, order, store, submit, progress
        self._scope, self._bar = Scope(order.query), progress.add_task("export", total=0)
        config = load_config(opener.config_path) if opener.config_path else None
        if config:
            self._scope.check_feeds(config)
        self._formats = fingerprints.of_formats(config, opener.hints)
        self._feeds = feeds_for(order.schema, self._scope) if order.schema else order.query.feeds or BOOK_FEEDS
        self._ended = SimpleQueue[tuple[str, Future[Any], Callable[[Any], None]]]()
        self._given = self._taken = 0
        self._shares: dict[date, list[tuple[str, Share]]] = defaultdict(list)  # with their files' fingerprint

    def run(self) -> None:
        for paths in source_of(self._opener.paths).pieces(self._opener.paths):
            self._survey(paths)
        self._wait()
        for day, shares in sorted(self._shares.items()):
            start, end = self._scope.start, self._scope.end
            if not (start and start(day) >= start_of(day) + DAY_NS) and not (end and end(day) <= start_of(day)):
                self._plan(day, sorted(shares, key=lambda each: each[1].paths))
        self._wait()

    def _survey(self, paths: list[Path]) -> None:
        try:
            files = fingerprints.of_files(paths)
        except OSError as error:
            self.failures.append(f"{error.filename}: {error.strerror}")
            return
        kept = self._store.surveys / f"{fingerprints.digest([files, paths, self._opener.hints.tap_time])}.json"

        def take(shares: list[Share]) -> None:
            for share in shares:
                self._shares[share.day].append((files, share))

        self._once(kept, list[Share], take, f"survey of {paths[0]}", shares_of, self._opener._replace(paths=paths))

    def _plan(self, day: date, shares: list[tuple[str, Share]]) -> None:
        key = fingerprints.digest([self._formats, sorted(files for files, _ in shares), self._order])
        if (finished := self._store.finished(day)) and finished.key == key:
            self.days[day] = finished
            log.info(f"{day} is there already")
            return
        if finished:
            log.warning(f"{day} is written again, since its sources or the configuration have changed")
        work, own = self._store.work_on(day, key), [share for _, share in shares]
        plan = work / f"plan-{fingerprints.digest([share.paths for share in own])}.json"
        task = units_of, self._opener, own, self._feeds
        self._once(plan, list[Unit], partial(self._run_units, day, key, work), f"plan of {day}", *task)

    def _run_units(self, day: date, key: str, work: Path, units: list[Unit]) -> None:
        left = [unit for unit in units if not (work / unit.name / RESULT).exists()]

        def take(unit: Unit | None, _: object = None) -> None:
            if unit and not (work / unit.name / RESULT).exists():
                self.failures.append(
                    f"{day} {unit.name}: its files are not in {work}; do all workers share that folder?"
                )
                return
            left[:] = [each for each in left if each is not unit]
            if not left:
                self.days[day] = self._store.publish(day, key, units)

        for unit in left:
            task = run_unit, self._opener, self._order, unit, self._store.attempts, work / unit.name
            self._give(partial(take, unit), f"{day} {unit.name}", *task)
        if not left:
            take(None)

    def _once(self, path: Path, kind: Any, take: Callable[[Any], None], title: str, *task: object) -> None:
        """Its result is kept for later runs."""

        def keep(result: object) -> None:
            write_whole(path, result)
            take(result)

        if (kept := read(path, kind)) is None:
            self._give(keep, title, *task)
        else:
            take(kept)

    def _give(self, take: Callable[[Any], None], title: str, *task: object) -> None:
        self._given += 1
        self._progress.update(self._bar, total=self._given)
        self._submit(*task).add_done_callback(lambda future: self._ended.put((title, future, take)))

    def _wait(self) -> None:
        while self._taken < self._given:
            title, future, take = self._ended.get()
            self._taken += 1
            self._progress.update(self._bar, completed=self._taken, description=title[-40:].replace("[", "("))
            try:
                result = future.result()
            except Exception as error:  # whatever it is, the other days go on
                self.failures.append(f"{title}: {error if isinstance(error, InputError) else repr(error)}")
                log.error(f"[{self._taken}/{self._given}] {self.failures[-1]}")
            else:
                take(result)
                if self._progress.disable:
                    log.info(f"[{self._taken}/{self._given}] {title}")

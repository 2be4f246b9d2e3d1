"""Notices an export that is valid but probably wrong: an old one, or one that changes too much."""

from collections.abc import Iterator, Mapping
from typing import Any

from fbsflow import clock, words
from fbsflow.library import agencies, safeguards
from fbsflow.library.database import Database, run_named
from fbsflow.library.importing.report import Findings, Problem
from fbsflow.library.importing.stage import Stage

_SWITCHES = ("cpr_enabled", "oir_enabled", "dst_enabled")
_WHO_IS_ADDRESSED = ("cpr", "email", "responsible")
"""The columns that decide who gets a loaner's claims and notices."""
_ORDINARY_CORRECTIONS = 20
_SHARE_OF_A_CORRECTION = 0.1
"""A file with a smaller share of the rows of the newest one corrects old rows, and is not an old export."""


class Doubts:
    """Finds the reasons to doubt an import. Create it before the rows are written, and call `judge` after."""

    def __init__(self, db: Database, stages: Mapping[str, Stage]) -> None:
        self._db, self._stages = db, stages
        self._agencies = {each.isil: each for each in agencies.every(db)}
        self._found: list[tuple[str, Problem]] = []
        for agency in sorted(self._agencies):
            own = [stage for stage in stages.values() if agency in stage.agencies]
            if problem := _older_export(db, agency, own):
                self._found.append((agency, problem))
                # If it goes in all the same, later exports are compared with this one.
                _run(db, "forget_tables", agency=agency, tables=[stage.table.name for stage in own])
        if loaners := stages.get("loaners"):
            db.execute(loaners.query("remember_loaners", "imports"))

    def judge(self, findings: Findings, *, force: bool) -> list[str]:
        """Add each doubt to `findings` as a problem or a warning. Return those that `force` overruled."""
        overruled: list[str] = []
        for agency, doubt in (*self._found, *self._switches(), *self._many_loaners()):
            place = (doubt.file, doubt.line, doubt.column)
            if not safeguards.load(self._db, agency).enforce:
                note = words.text("With safeguards.enforce on, this would refuse the import.")
                findings.warn(*place, words.joined(doubt.cause, note))
            elif force:
                findings.warn(*place, doubt.cause)
                overruled.append(doubt.text)
            else:
                note = words.text("If that is right, import it with --force.")
                findings.add(*place, words.joined(doubt.cause, note))
        return overruled

    def _switches(self) -> Iterator[tuple[str, Problem]]:
        """Yield a problem for each integration that the import has switched on or off for a stored agency."""
        stage = self._stages.get("agencies")
        if stage is None:
            return
        for after in agencies.every(self._db):
            before = self._agencies.get(after.isil)
            for flag in _SWITCHES if before and after.isil in stage.agencies else ():
                if stage.has([flag]) and getattr(before, flag) != getattr(after, flag):
                    cause = (
                        words.text("it switches this integration on for {agency}.", agency=after.isil)
                        if getattr(after, flag)
                        else words.text("it switches this integration off for {agency}.", agency=after.isil)
                    )
                    yield after.isil, Problem(stage.file, None, flag, cause)

    def _many_loaners(self) -> Iterator[tuple[str, Problem]]:
        """Yield a problem for each kind of change that the import has made to too many loaners."""
        stage = self._stages.get("loaners")
        if stage is None:
            return
        changed = stage.query("changed_loaners", "imports", today=clock.today())
        for row in self._db.execute(changed).fetchall():
            limit = safeguards.load(self._db, row.agency).import_loaners_percent
            for column, cause in _too_many_changes(row, limit):
                yield row.agency, Problem(stage.file, None, column, cause)
        _run(self._db, "forget_loaners")


def _too_many_changes(row: Any, limit: int) -> Iterator[tuple[str | None, str]]:
    """Yield the column and the cause of each kind of change that hits over `limit` percent of loaners."""
    facts = {"agency": row.agency, "limit": limit}
    if row.deleted * 100 > row.living * limit:
        cause = words.text(
            "it deletes {n} of the {all} loaners of {agency}, which is over {limit}%.",
            n=row.deleted,
            all=row.living,
            **facts,
        )
        yield None, cause
    if row.revived * 100 > row.stored * limit:
        cause = words.text(
            "it revives {n} of the {all} loaners of {agency}, which is over {limit}%.",
            n=row.revived,
            all=row.stored,
            **facts,
        )
        yield None, cause
    for column in _WHO_IS_ADDRESSED:
        replaced, stored = getattr(row, column), getattr(row, f"with_{column}")
        if replaced > _ORDINARY_CORRECTIONS and replaced * 100 > stored * limit:
            cause = words.text(
                "it replaces or clears {n} of the {all} stored values of {agency}, which is over {limit}%. "
                "The column may have been sorted alone, or the export may be another library's.",
                n=replaced,
                all=stored,
                **facts,
            )
            yield column, cause


def _older_export(db: Database, agency: str, stages: list[Stage]) -> Problem | None:
    """Say why these tables are older than what the agency has imported, or return None."""
    dated, repeated = [], []
    for stage in stages:
        content = stage.agencies[agency]
        earlier = _run(
            db, "earlier", agency=agency, table=stage.table.name, checksum=content.checksum
        ).fetchone()
        if earlier is None:
            continue
        [(new, differing)] = db.execute(stage.query("changes_of_agency", "imports", agency=agency))
        if earlier.repeats:
            # A small table, such as the branches, may well change and then change back.
            undoes = differing > 0 and (content.newest is not None or stage.table.name == "loaners")
            repeated.append((stage, earlier, undoes))
        if content.newest and earlier.newest:
            # Old rows that are all new to us are history, such as last year's loans, and undo nothing.
            is_whole = new < content.rows and content.rows >= earlier.rows * _SHARE_OF_A_CORRECTION
            dated.append((stage, content.newest, earlier, is_whole))
    # One table's newest row may be gone for a good reason, so the newest of all tables decides.
    offered = sorted((newest for _, newest, _, _ in dated), reverse=True)
    imported = sorted((earlier.newest for _, _, earlier, _ in dated), reverse=True)
    for stage, newest, earlier, is_whole in dated:
        if offered < imported and newest < earlier.newest and is_whole:
            cause = words.text(
                "the export for {agency} is older than import {id}: its newest row is from {newest}, "
                "and that import had one from {imported}.",
                agency=agency,
                id=str(earlier.import_id),
                newest=newest,
                imported=earlier.newest,
            )
            return Problem(stage.file, None, None, cause)
    for stage, earlier, undoes in repeated:
        if undoes or offered <= imported:
            cause = words.text(
                "the export for {agency} is older than import {latest}: it has the same rows as import {id}.",
                agency=agency,
                latest=str(earlier.latest),
                id=str(earlier.repeats),
            )
            return Problem(stage.file, None, None, cause)
    return None


def _run(db: Database, query: str, **params: Any) -> Any:
    return run_named(db, "library", f"imports.{query}", params)

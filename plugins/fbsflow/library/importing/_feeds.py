"""Gives each table's rows from an export as COPY text. This is all that loading knows of files."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from psycopg.sql import Identifier

from fbsflow import words
from fbsflow.library import catalog
from fbsflow.library.database import Database
from fbsflow.library.importing import _names
from fbsflow.library.importing._choosing import Plan, choose, is_named
from fbsflow.library.importing._header import find_header, own_header, shown, words_of
from fbsflow.library.importing._mapping import ExportMapping, Place, Rule, Section
from fbsflow.library.importing._merging import Merge, Span, stage_name
from fbsflow.library.importing._picking import Picked, Picker, Places, places_in
from fbsflow.library.importing._rows import Header, Rows, rows_of
from fbsflow.library.importing._rules import Cells, Lookup, Maker, header_key, headers_used
from fbsflow.library.importing._sources import Source, file_at, sources_in
from fbsflow.library.importing.report import (
    MOST_PROBLEMS_IN_A_FILE,
    Findings,
    Progress,
    UnreadableError,
    Watcher,
)
from fbsflow.library.importing.times import RepeatedHour


class Feed:
    """The rows for one table, from one file or several. Call `open`, then `batches`, then `settle`.

    A row's `_line` is its line in its file, plus the lines of the files that were read before.
    """

    def __init__(
        self,
        plan: Plan,
        picker: Picker,
        findings: Findings,
        repeated_hour: RepeatedHour,
        agency: str | None = None,
        mapping: ExportMapping | None = None,
    ) -> None:
        self.table = plan[0][0].table
        self.file = next((each.name for _, files in plan for each in files), mapping.name if mapping else "")
        self.files = {each.file for _, files in plan for each in files}
        self.columns: list[catalog.Column] = []
        self.rows = self.last_line = 0
        self.agencies: set[str] = set()
        self.complete = self.has_unique_keys = False
        self._plan, self._findings, self._repeated_hour = plan, findings, repeated_hour
        self._picker, self._agency, self._mapping = picker, agency, mapping
        self._starts: list[tuple[int, str]] = []
        self._spans: list[Span] = []
        self._passed: dict[Place, int] = Counter()
        """How many rows passed `only`, for each section that has had any rows to test."""
        self._warned: Counter[tuple[str, str | None, str]] = Counter()
        self._first_warned: dict[tuple[str, str | None, str], int] = {}

    def open(self, watch: Watcher) -> bool:
        """Find out which columns there are. Return False if that fails, which has then been reported."""
        self._batches = self._read(watch)
        return next(self._batches, None) is not None

    def tables(self) -> dict[str, list[catalog.Column]]:
        """Return the temporary tables that the batches go to, with their columns."""
        stage = {stage_name(self.table): self.columns}
        return stage | {self._table_of(each): self._columns_of(each) for each, _ in self._plan}

    def batches(self) -> Iterator[tuple[str, str]]:
        """Give the rows as COPY text, each with its `_line` first, and the table that they go to."""
        return self._batches

    def settle(self, db: Database, staged: Mapping[str, Identifier]) -> None:
        """Merge the staged rows as the mapping says, and fix what only several columns together show."""
        merge = Merge(db, self.table, self.columns, staged, self._warn_at, self._refuse_at)
        self.rows -= merge.run(self._spans, self.agencies)
        self.has_unique_keys = merge.has_unique_keys
        self._tell_warnings()

    def place(self, line: int) -> tuple[str, int]:
        """Return the file and the line that a `_line` stands for."""
        start, name = self._starts[max(0, bisect_left(self._starts, (line, "")) - 1)]
        return name, line - start

    def _read(self, watch: Watcher) -> Iterator[tuple[str, str]]:
        is_whole = True
        if self._mapping and self._plan[0][0].rules is not None:
            self._set_columns([name for section, _ in self._plan for name in self._rules(section)])
            yield "", ""
        for section, sources in self._plan:
            first = self.last_line + 1
            for source in sources:
                self._starts.append((self.last_line, source.name))
                try:
                    yield from self._read_source(section, source, watch)
                except UnreadableError as error:
                    problem = (source.name, error.line, error.column, error.cause)
                    if problem not in self._picker.given_up:
                        self._findings.add(*problem)
                    self._picker.given_up.add(problem)
                    is_whole = False
                except _NotInHeaderError:
                    is_whole = False
            if not section.files and self._mapping and section.rules is not None:
                line = self._mapping.line_of(section.place)
                self._starts.append((self.last_line, self._mapping.name))
                makers = [Maker(rule, self._repeated_hour) for rule in self._rules(section).values()]
                yield self._text(section, makers, [self.last_line + line], lambda _: (), {})
                self.last_line += line
            if self._mapping and self._passed.get(section.place) == 0:
                cause = words.text("no row has these values, so this section gives nothing.")
                line = self._mapping.line_of((*section.place, "only"))
                self._findings.warn(
                    self._mapping.name, line, None, words.joined("only", cause, separator=": ")
                )
            given = (
                list(self._rules(section)) if section.rules is not None else [c.name for c in self.columns]
            )
            self._spans.append(Span(section, first, self.last_line, given, self._table_of(section)))
        self.complete = is_whole
        self._tell_warnings()

    def _read_source(self, section: Section, source: Source, watch: Watcher) -> Iterator[tuple[str, str]]:
        watch(Progress("Reading", source.name, 0))
        start = self.last_line
        with rows_of(source, self._findings, section.dialect) as rows:
            if section.rules is None:
                header = own_header(rows, self.table, self._findings, has_agency=bool(self._agency))
                places: Places = {name: place for place, name in header.names.items()}
                own = {name: Rule(self.table.columns[name], (), {"from": [name]}) for name in places}
                rules = self._rules(section) | own
                self._set_columns(list(rules))
                yield "", ""
            else:
                (header, places), rules = self._mapped_header(rows, section), self._rules(section)
            kind = {"is_mapped": bool(section.rules), "is_sheet": source.sheet is not None}
            makers = [Maker(each, self._repeated_hour, **kind) for each in rules.values()]
            # A problem is told under the name that the file has for the column.
            labels = {
                name: header.names[places[rule.options["from"][0]]]
                for name, rule in rules.items()
                if len(rule.options.get("from", ())) == 1
            }
            for picked, share in self._picker.batches(section, source, rows, header, places):
                self.last_line = start + picked.last_line
                self._report(section, picked, start)
                if picked.lines:
                    lines = _shifted(picked.lines, start)
                    yield self._text(section, makers, lines, picked.cells.__getitem__, labels)
                if self._findings.is_full(source.name):
                    cause = words.text(
                        "over {n} problems, so it was read no further.", n=MOST_PROBLEMS_IN_A_FILE
                    )
                    raise UnreadableError(cause)
                watch(Progress("Reading", source.name, share))

    def _rules(self, section: Section) -> dict[str, Rule]:
        """Return a section's rules, with one for the agency if it has none."""
        column = self.table.columns.get(_names.agency_column(self.table))
        agency = {column.name: Rule(column, (), {"value": self._agency})} if column and self._agency else {}
        return agency | dict(section.rules or {})

    def _table_of(self, section: Section) -> str:
        return "_".join(["added", *map(str, section.place)]) if section.extends else stage_name(self.table)

    def _columns_of(self, section: Section) -> list[catalog.Column]:
        return [each.column for each in self._rules(section).values()] if section.extends else self.columns

    def _set_columns(self, names: list[str]) -> None:
        self.columns = [self.table.columns[name] for name in dict.fromkeys(names)]

    def _mapped_header(self, rows: Rows, section: Section) -> tuple[Header, Places]:
        """Return a file's header, and the place of each column that the section names."""
        assert self._mapping
        used = list(headers_used(section))
        wanted = {header_key(name): name for name, _ in used}
        if section.header:
            delimiter = max(
                rows.top, key=lambda d: sum(len(row) == len(section.header or ()) for _, row in rows.top[d])
            )
            header = Header(0, delimiter, section.header)
        else:
            header = find_header(rows, lambda cell: wanted.get(header_key(cell)), list(wanted.values()))
        keys = list(map(header_key, header.cells))
        missing = {place: name for name, place in used if header_key(name) not in keys}
        for number, (place, name) in enumerate(missing.items()):
            cause = words.text("{file} has no column {name}.", file=rows.name, name=name)
            self._mapping.mistake(place, words.joined(cause, "" if number else words_of(header)))
        if (places := places_in(header, section)) is None:
            raise _NotInHeaderError
        for name in (name for key, name in wanted.items() if keys.count(key) > 1):
            raise UnreadableError(words.text("the header has it twice."), header.line, name)
        header.names = {place: shown(header.cells[place], place) for place in places.values()}
        return header, places

    def _report(self, section: Section, picked: Picked, start: int) -> None:
        """Report what `only` and `skip` found in a batch."""
        if section.only:
            self._passed[section.place] += len(picked.lines) + len(picked.skipped)
        for (line, name), cause in picked.damaged.items():
            self._refuse_at(start + line, name, cause)
        for line, name in picked.skipped:
            self._warn_at(start + line, name, words.text("the mapping skips this row."))

    def _text(
        self,
        section: Section,
        makers: list[Maker],
        lines: Sequence[int],
        cells_of: Lookup,
        labels: dict[str, str],
    ) -> tuple[str, str]:
        """Return a batch's table and its COPY text, and report its problems."""
        made: dict[str, tuple[catalog.Column, Cells]] = {}
        for maker in sorted(makers, key=lambda each: each.is_derived):
            name = maker.column.name
            made[name] = maker.column, maker.make(cells_of, len(lines), made)
            for place, cause in maker.causes.items():
                self._refuse_at(lines[place], labels.get(name, name), cause)
            for place, cause in maker.warnings.items():
                self._warn_at(lines[place], labels.get(name, name), cause)
        if agency := made.get(_names.agency_column(self.table)):
            self.agencies.update(filter(None, set(agency[1])))
        empty = [""] * len(lines)
        columns = [made[each.name][1] if each.name in made else empty for each in self._columns_of(section)]
        rows = list(map("\t".join, zip(map(str, lines), *columns, strict=True)))
        if section.duplicates:
            # Most repeats are near each other. `settle` removes the rest.
            pairs = list(
                zip(zip(*(made[name][1] for name in self.table.key), strict=True), rows, strict=True)
            )
            rows = list(dict(reversed(pairs) if section.duplicates == "first" else pairs).values())
        self.rows += len(rows)
        return self._table_of(section), "\n".join(rows) + "\n"

    def _refuse_at(self, line: int, column: str | None, cause: str) -> None:
        """Note a problem at a staged `_line`. The import is refused later, with all of its problems."""
        self._findings.add(*self.place(line), column, cause)

    def _warn_at(self, line: int, column: str | None, cause: str) -> None:
        """Count a warning. Those that are alike are told as one, since a file may have millions."""
        file, number = self.place(line)
        self._warned[file, column, cause] += 1
        if self._first_warned.setdefault((file, column, cause), number) != number:
            self._findings.list_only(file, number, column, cause)

    def _tell_warnings(self) -> None:
        for (file, column, cause), count in self._warned.items():
            more = words.plural(
                "The same goes for {n} more line.", "The same goes for {n} more lines.", count - 1
            )
            line = self._first_warned[file, column, cause]
            self._findings.warn(file, line, column, words.joined(cause, more if count > 1 else ""))
        self._warned.clear()


def _shifted(numbers: Sequence[int], by: int) -> Sequence[int]:
    if isinstance(numbers, range):
        return range(numbers.start + by, numbers.stop + by)
    return [by + each for each in numbers]


class _NotInHeaderError(Exception):
    """A file lacks a column that the mapping names. That has been reported."""


@contextmanager
def open_feeds(
    source: Path | str,
    tables: Mapping[str, catalog.Table],
    findings: Findings,
    *,
    agency: str | None = None,
    mapping: Path | str | None = None,
    repeated_hour: RepeatedHour = "refuse",
    watch: Watcher,
) -> Iterator[dict[str, Feed]]:
    """Find each table's files in the source, and give a feed for each table, parents first."""
    described = ExportMapping(Path(mapping), tables, findings) if mapping else None
    ignored, patterns = [], []
    if described:
        patterns = [pattern for section in described.sections for pattern in section.files]
        agency, ignored = agency or described.agency, [*described.ignore, described.name]
        repeated_hour = described.repeated_hour if repeated_hour == "refuse" else repeated_hour
        for section in described.sections:
            column = _names.agency_column(section.table)
            if not agency and column in section.table.key and column not in (section.rules or ()):
                cause = words.text("it has no agency. Write one at the top of the mapping, or use --agency.")
                described.mistake(section.place, cause)
                break
        findings.refuse_if_any()

    def is_wanted(name: str) -> bool:
        return name in patterns or not any(is_named(each, name) for each in ignored)

    with sources_in(Path(source), findings, is_wanted, watch) as found:
        plans = choose(found, tables, described, findings)
        if not plans and not findings.in_file:
            names = ", ".join(sorted(f"{name}.csv" for name, table in tables.items() if not table.is_ours))
            cause = words.text("it has none of the files {names}.", names=names)
            advice = words.text("For another layout than ours, start with `fbsflow mapping draft`.")
            findings.add(str(source), None, None, words.joined(cause, advice))
        # Without a file that is missing or unreadable, the other files' references would be blamed.
        if described and findings.in_file[described.name]:
            findings.refuse_if_any()
        with closing(Picker(plans.values())) as picker:
            yield {
                name: Feed(plan, picker, findings, repeated_hour, agency, described)
                for name, plan in plans.items()
            }


def feed_of_file(path: Path, table: catalog.Table, repeated_hour: RepeatedHour, findings: Findings) -> Feed:
    """Make a feed of one file for the given table, whatever the file's name."""
    return Feed([(Section(table), [file_at(path)])], Picker(), findings, repeated_hour)

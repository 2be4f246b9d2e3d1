"""Picks each section's rows from a file. Sections that read a file in the same way share one reading."""

import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from operator import and_, itemgetter
from typing import IO, Any, NamedTuple

from fbsflow.library.importing._choosing import Plan
from fbsflow.library.importing._mapping import Place, Section
from fbsflow.library.importing._rows import Batch, Header, Rows
from fbsflow.library.importing._rules import Cells, header_key, headers_used, matching
from fbsflow.library.importing._sources import Source

Places = Mapping[str, int]
"""Where each column that a section names is in a file."""


class Picked(NamedTuple):
    """One section's part of a batch. Lines are counted in the file."""

    lines: Sequence[int]
    cells: dict[str, Cells]
    last_line: int
    """The batch's last line, picked or not."""
    damaged: dict[tuple[int, str], str]
    """The cause for each line and column that `only` or `skip` could not test."""
    skipped: list[tuple[int, str]]
    """The line and the column of each row that passed `only`, and that `skip` left out."""


class Picker:
    """Gives each section its rows. Those of the sections that come later wait in a temporary file."""

    def __init__(self, plans: Iterable[Plan] = ()) -> None:
        self.given_up: set[tuple[str, int | None, str | None, str]] = set()
        """The problems that have stopped a section's reading, so that the next does not report them again."""
        self._waiting: dict[Source, dict[Place, Section]] = defaultdict(dict)
        for section, sources in (each for plan in plans for each in plan):
            for source in sources:
                self._waiting[source][section.place] = section
        self._kept: dict[tuple[object, ...], list[tuple[int, int]]] = {}
        """The size and the offset of each batch that waits."""
        self._file: IO[bytes] | None = None

    def batches(
        self, section: Section, source: Source, rows: Rows, header: Header, places: Places
    ) -> Iterator[tuple[Picked, float]]:
        """Yield a section's rows from an open file, and the share of the file that is done."""
        self._waiting[source].pop(section.place, None)
        # Rows that were kept for a section are used only if it finds the same header.
        reading = (source, section.dialect, header.line, header.delimiter, *header.cells)
        if self._file and (kept := self._kept.pop((section.place, *reading), None)) is not None:
            for number, (size, offset) in enumerate(kept, 1):
                yield pickle.loads(os.pread(self._file.fileno(), size, offset)), number / len(kept)
            return
        later = [
            (other, other_places, list[tuple[int, int]]())
            for other in self._waiting[source].values()
            if (other.dialect, other.header) == (section.dialect, section.header)
            and (other_places := places_in(header, other))
        ]
        for batch in (each for each in rows.batches(header) if each[0]):
            picked = _pick(section, places, batch, ())
            yield picked, rows.share()
            try:
                for other, other_places, spans in later:
                    spans.append(self._keep(_pick(other, other_places, batch, picked.damaged)))
            except OSError:
                later = []  # Without room for their rows, these sections read the file again.
        self._kept |= {(other.place, *reading): spans for other, _, spans in later}

    def close(self) -> None:
        """Delete the temporary file."""
        if self._file:
            with suppress(OSError):
                self._file.close()

    def _keep(self, picked: Picked) -> tuple[int, int]:
        # The file has no name, so nobody else can write to it, and no personal data is left after a crash.
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        offset = self._file.tell()
        size = self._file.write(pickle.dumps(picked))
        self._file.flush()
        return size, offset


def places_in(header: Header, section: Section) -> Places | None:
    """Return the place of each column that a section names, or None if the header lacks one."""
    keys = list(map(header_key, header.cells))
    with suppress(ValueError):
        return {name: keys.index(header_key(name)) for name, _ in headers_used(section)}
    return None


def _pick(section: Section, places: Places, batch: Batch, reported: Container[tuple[int, str]]) -> Picked:
    """Apply `only` and `skip`. A damaged cell that is among the `reported` is not given again."""
    lines, columns = batch
    whole = Picked(lines, {name: columns[place] for name, place in places.items()}, lines[-1], {}, [])
    if not (section.only or section.skip):
        return whole

    def tested(name: str, values: list[str]) -> list[bool]:
        found, causes = matching(whole.cells[name], values)
        cells = {(lines[place], name): cause for place, cause in causes.items()}
        whole.damaged.update({cell: cause for cell, cause in cells.items() if cell not in reported})
        return found

    keep, *others = [tested(*each) for each in section.only.items()] or [[True] * len(lines)]
    for other in others:
        keep = list(map(and_, keep, other))
    for name, values in section.skip.items():
        for place in list(compress(range(len(lines)), map(and_, keep, tested(name, values)))):
            keep[place] = False
            whole.skipped.append((lines[place], name))
    kept = list(compress(range(len(lines)), keep))
    take: Any = itemgetter(*kept) if len(kept) > 1 else lambda each: [each[place] for place in kept]
    return whole._replace(lines=take(lines), cells={name: take(each) for name, each in whole.cells.items()})

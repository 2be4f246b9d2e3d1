"""Writes library files: by hand, or again as a spreadsheet would save them."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import date
from random import Random

import pytest
from psycopg import sql

from fbsflow.library import catalog
from fbsflow.library.importing import ImportRefusedError, import_folder
from fbsflow.sandbox.demo import write_library

_MONTHS = "januar februar marts april maj juni juli august september oktober november december"
_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:T(.*))?")


def write(folder, **files):
    """Each file is text or bytes."""
    folder.mkdir(exist_ok=True)
    for table, content in files.items():
        (folder / f"{table}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def small_demo(folder):
    write_library(folder, agencies=2, loaners=10, today=date(2025, 11, 3), since=date(2025, 8, 1))
    return folder


def everything(db):
    query = sql.SQL("SELECT * FROM {} t ORDER BY t")
    return {
        name: db.execute(query.format(sql.Identifier("library", name))).fetchall()
        for name in catalog.tables(db)
    }


def refusal(db, folder, **options):
    with pytest.raises(ImportRefusedError) as caught:
        import_folder(db, folder, **options)
    return caught.value


def places(error):
    return [(problem.file, problem.line, problem.column) for problem in error.problems]


@dataclass(frozen=True)
class Style:
    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"
    header: str = "plain"
    shuffled: bool = False
    title: bool = False
    empty_rows: bool = False
    money: str = "point"
    day: str = "{y}-{m}-{d}"
    flags: tuple = ("true", "false")
    cpr: str = "plain"

    def save(self, source, target):
        target.mkdir()
        for path in source.glob("*.csv"):
            header, *rows = csv.reader(io.StringIO(path.read_text("utf-8")))
            rows = [[self._cell(name, cell) for name, cell in zip(header, row, strict=True)] for row in rows]
            spell = {"plain": str, "upper": str.upper, "padded": lambda name: f"  {name.title()} "}[
                self.header
            ]
            order = (
                Random(path.name).sample(range(len(header)), len(header))
                if self.shuffled
                else range(len(header))
            )
            rows = [[row[place] for place in order] for row in [list(map(spell, header)), *rows]]
            if self.empty_rows:
                rows = [rows[0], [], *rows[1:2], [""] * len(header), *rows[2:], [], [" "]]
            if self.title:
                rows = [["Udtræk fra Cicero; 3. november, kl. 8"], ["Agency", "alle"], [], *rows]
            text = io.StringIO()
            csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline).writerows(rows)
            try:
                content = text.getvalue().encode(self.encoding)
            except UnicodeEncodeError:  # A Turkish name has no place in windows-1252.
                content = text.getvalue().encode("utf-8-sig")
            (target / path.name).write_bytes(content)
        return target

    def _cell(self, name, cell):
        if cell in ("true", "false"):
            return self.flags[cell == "false"]
        if name in ("amount", "price") and cell and self.money != "point":
            grouped = f"{float(cell):,.2f}".translate(str.maketrans(",.", ".,"))
            return grouped if self.money == "thousands" else grouped.replace(".", "")
        if name == "cpr" and cell:
            return {"plain": cell, "number": str(int(cell)), "hyphen": f"{cell[:6]}-{cell[6:]}"}[self.cpr]
        if found := _DAY.fullmatch(cell):
            y, m, d, time = found.groups()
            day = self.day.format(y=y, m=m, d=d, day=int(d), month=_MONTHS.split()[int(m) - 1])
            return f"{day} {time}" if time else day
        return cell


WAYS = {
    "encoding": ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"],
    "delimiter": [";", "\t"],
    "newline": ["\r\n", "\r"],
    "header": ["upper", "padded"],
    "shuffled": [True],
    "title": [True],
    "empty_rows": [True],
    "money": ["comma", "thousands"],
    "day": ["{d}-{m}-{y}", "{d}.{m}.{y}", "{d}/{m}/{y}", "{day}. {month} {y}"],
    "flags": [("1", "0"), ("ja", "nej"), ("SAND", "FALSK")],
    "cpr": ["number", "hyphen"],
}
EACH_WAY = [Style(**{name: way}) for name, ways in WAYS.items() for way in ways]


def mix(seed):
    random = Random(seed)
    return Style(**{name: random.choice([getattr(Style, name), *ways]) for name, ways in WAYS.items()})

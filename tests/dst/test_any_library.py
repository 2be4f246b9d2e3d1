"""Random libraries, full of awkward codes and dates, against a count that shares no code with the product."""

import random
import unicodedata
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from fbsflow.dst.settings import DstSettings
from fbsflow.library import settings
from tests.support.statistics import reports

CODES = [
    "a",
    "A ",
    "a b",
    "a!",
    "BØRN",
    "børn",
    "Å",
    "a\u030a",
    "x,y",
    'say "no"',
    "01",
    "1",
    "€",
    "ÿ",
    "–",
    " ",
]
DAYS = [date(year, month, day) for year in (2024, 2025, 2026) for month, day in ((1, 1), (6, 15), (12, 31))]
MOMENTS = [
    datetime(year, 12, 31, 23, tzinfo=UTC) + timedelta(seconds=offset)
    for year in (2024, 2025)
    for offset in (-1, 0, 3599, -10_000_000)
]


def random_library(rng, agency):
    def code():
        return rng.choice(CODES)

    def maybe(value):
        return value if rng.random() < 0.7 else None

    def one(table):
        return rng.choice(list(tables[table]))

    def span(start, end):
        first, last = sorted(rng.choices(DAYS, k=2))
        return {start: first, end: maybe(last)}

    def fill(table, key, keys, row):
        keys = map(str, range(keys)) if isinstance(keys, int) else keys
        tables[table] = {each: {"agency": agency, key: each, **row()} for each in keys}

    def place():
        return {"branch": one("branches"), "department": maybe(one("departments"))}

    def codes(*names):
        return {name: maybe(code()) for name in names}

    tables = {}
    fill("branches", "isil", [agency, "DK-700001", "DK-999999", "FBS-1", "dk-2"], lambda: {"name": "b"})
    fill("departments", "id", 4, lambda: {"name": "d", "affiliation": code()})
    flags = iter([(False, False), (False, False), (True, False), (False, True), (True, True)])
    fill(
        "material_groups",
        "id",
        5,
        lambda: dict(zip(("temporary", "long_term"), next(flags), strict=True), name="g"),
    )
    fill("records", "faust", 6, lambda: dict(
        title="t", mono_or_serial=rng.choice("mmp"), **codes("general_term", "specific_term")))  # fmt: skip
    fill("materials", "item_number", 60, lambda: dict(
        faust=one("records"), material_group=one("material_groups"), interlibrary=rng.random() < 0.2,
        **place(), **span("acquired_on", "discarded_on")))  # fmt: skip
    fill(
        "subscriptions",
        "id",
        30,
        lambda: dict(serial_type=code(), **place(), **span("started_on", "ended_on")),
    )
    fill("loaners", "number", 60, lambda: dict(
        kind="person", name="n", branch=maybe(one("branches")), birth_date=maybe(rng.choice(DAYS)),
        deleted_on=maybe(DAYS[0]),
        **codes("borrower_group", "municipality_code", "borrower_category")))  # fmt: skip
    fill("loans", "id", 150, lambda: dict(
        loaner=maybe(one("loaners")), item_number=one("materials"), loaned_at=rng.choice(MOMENTS),
        due_on=DAYS[0], birth_year=rng.choice([None, None, 999, 1984]),
        **place(), **codes("handle_type", "recipient_code")))  # fmt: skip
    fill("renewals", "id", 80, lambda: dict(
        loan=one("loans"), branch=one("branches"), renewed_at=rng.choice(MOMENTS), due_on=DAYS[0],
        **codes("handle_type")))  # fmt: skip
    fill("interlibrary_loans", "id", 20, lambda: dict(
        faust=one("records"), supplier_code=code(), received_on=rng.choice(DAYS)))  # fmt: skip
    return tables


def plain_count(tables, agency, by_branch, year, fallbacks):
    names = "bestmon tilvmon afgamon bestser tilvser afgaser udlaan forny interin laanere"
    counts = {name: Counter() for name in names.split()}

    def unit(branch):
        return branch if by_branch and (branch or "").startswith("DK-") else agency

    def codes(row, *columns):
        texts = (unicodedata.normalize("NFC", str(row.get(each) or "")).strip().lower() for each in columns)
        return [
            text or fallbacks.get(f"fallback_{each}", "") for text, each in zip(texts, columns, strict=True)
        ]

    def affiliation(department):
        return codes(tables["departments"].get(department, {}), "affiliation")

    def stock(kind, key, start, end):
        counts[f"best{kind}"][key] += start.year <= year and (end is None or end.year > year)
        counts[f"tilv{kind}"][key] += start.year == year
        counts[f"afga{kind}"][key] += end is not None and end.year == year

    def born(loaner):
        return loaner and loaner["birth_date"] and loaner["birth_date"].year

    for item in tables["materials"].values():
        record, group = tables["records"][item["faust"]], tables["material_groups"][item["material_group"]]
        if record["mono_or_serial"] == "m" and not (
            item["interlibrary"] or group["temporary"] or group["long_term"]
        ):
            terms = codes(record, "general_term", "specific_term")
            key = (unit(item["branch"]), *affiliation(item["department"]), *terms)
            stock("mon", key, item["acquired_on"], item["discarded_on"])
    for each in tables["subscriptions"].values():
        key = (unit(each["branch"]), *affiliation(each["department"]), *codes(each, "serial_type"))
        stock("ser", key, each["started_on"], each["ended_on"])
    events = [("udlaan", loan, loan, loan["loaned_at"]) for loan in tables["loans"].values()]
    events += [("forny", n, tables["loans"][n["loan"]], n["renewed_at"]) for n in tables["renewals"].values()]
    active = set()
    for name, event, loan, moment in events:
        if moment.astimezone(ZoneInfo("Europe/Copenhagen")).year != year:
            continue
        active.add(loan["loaner"])
        item = tables["materials"][loan["item_number"]]
        record, group = tables["records"][item["faust"]], tables["material_groups"][item["material_group"]]
        birth = {"birth_year": loan["birth_year"] or born(tables["loaners"].get(loan["loaner"]))}
        key = (
            unit(event["branch"]),
            *affiliation(loan["department"] or item["department"]),
            record["mono_or_serial"],
            *codes(event, "handle_type"),
            *codes(loan, "recipient_code"),
            *codes(record, "general_term", "specific_term"),
            *codes(birth, "birth_year"),
            *([str(group["long_term"]).lower()] if by_branch else []),
        )
        counts[name][key] += not item["interlibrary"]
    for each in tables["interlibrary_loans"].values():
        terms = codes(tables["records"][each["faust"]], "mono_or_serial", "general_term", "specific_term")
        counts["interin"][agency, *terms, *codes(each, "supplier_code")] += each["received_on"].year == year
    for number in active - {None}:
        loaner = tables["loaners"][number]
        kinds = codes(loaner, "borrower_group", "municipality_code", "borrower_category")
        counts["laanere"][
            unit(loaner["branch"]), *kinds, *codes({"birth_year": born(loaner)}, "birth_year")
        ] += 1

    def line(key, count):
        fields = ['"' + each.replace('"', '""') + '"' if {*each} & {*',"'} else each for each in key]
        fields.insert(min(len(key), 8), str(count))
        return ",".join(fields) + "\r\n"

    return {name: "".join(line(*each) for each in sorted((+found).items())) for name, found in counts.items()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_library_gives_what_a_plain_count_gives(db, seed):
    rng = random.Random(seed)
    libraries = {}
    for agency, grouping in (("DK-761500", "agency"), ("DK-756100", "branch")):
        db.execute(
            "INSERT INTO library.agencies (isil, name, dst_grouping) VALUES (%s, '', %s)", (agency, grouping)
        )
        tables = random_library(rng, agency)
        for table, by_key in tables.items():
            rows = list(by_key.values())
            with db.cursor().copy(f"COPY library.{table} ({', '.join(rows[0])}) FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(list(row.values()))
        fields = [name for name in DstSettings.model_fields if name.startswith("fallback_")]
        fallbacks = {name: rng.choice(["a", "ø"]) for name in fields if rng.random() < seed / 5}
        settings.save(db, agency, DstSettings, fallbacks, by="test")
        libraries[agency] = (tables, agency, grouping == "branch"), fallbacks
    for agency, (library, fallbacks) in libraries.items():
        for year in (2024, 2025, 2026):
            expected = plain_count(*library, year, fallbacks)
            assert all(expected[name] for name in ("udlaan", "forny", "laanere"))
            assert reports(db, year, agency) == expected

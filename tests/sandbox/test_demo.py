import csv
from collections import Counter
from datetime import date

import pytest

from fbsflow.errors import InputError
from fbsflow.library.database import value
from fbsflow.library.importing import import_folder
from fbsflow.sandbox.demo import write_library

TODAY = date(2025, 6, 11)


def rows(folder, table):
    with (folder / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_same_seed_gives_the_same_library_and_another_seed_another(tmp_path):
    def written(name, seed):
        write_library(tmp_path / name, loaners=10, seed=seed, today=TODAY)
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    assert written("a", 1) == written("b", 1) != written("c", 2)


def test_it_has_copenhagens_proportions_and_seasons(tmp_path):
    write_library(tmp_path, agencies=1, loaners=200, today=TODAY)
    days = [loan["loaned_at"] for loan in rows(tmp_path, "loans")]
    years, months = Counter(day[:4] for day in days), Counter(day[5:7] for day in days if day < "2025")
    assert len(rows(tmp_path, "materials")) == 1000
    assert [years[year] for year in ("2022", "2023", "2024")] == pytest.approx([3000] * 3, rel=0.03)
    assert months["10"] > 1.3 * months["12"]


def test_all_98_agencies_have_their_own_people_and_no_mail_can_reach_one(tmp_path):
    isils = write_library(tmp_path, agencies=98, loaners=20, today=TODAY, since=TODAY)
    loaners = rows(tmp_path, "loaners")
    numbers = [each["cpr"] for each in loaners if each["cpr"]]
    assert len(set(isils)) == 98 and len(set(numbers)) == len(numbers)
    domains = {each["email"].partition("@")[2] for each in loaners}
    assert domains == {"", "example.com", "example.net", "example.org"}
    assert all(each["email"].isascii() for each in loaners)


@pytest.mark.parametrize("size", [{"agencies": 0}, {"agencies": 99}, {"loaners": 9}, {"since": date.max}])
def test_a_size_it_cannot_have_is_refused(tmp_path, size):
    with pytest.raises(InputError):
        write_library(tmp_path, **size)


def test_it_overwrites_no_file(tmp_path):
    (tmp_path / "loaners.csv").write_text("real")
    with pytest.raises(InputError, match="already has loaners"):
        write_library(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["real"]


@pytest.mark.slow
def test_it_imports_holds_together_and_gives_every_job_work_today(db, tmp_path):
    write_library(tmp_path, agencies=1, loaners=100)
    assert import_folder(db, tmp_path).warnings == []
    for never in [
        "loans WHERE greatest(loaned_at, returned_at) > now() OR returned_at < loaned_at",
        "balances WHERE created_at > now()",
        "renewals r JOIN library.loans l ON l.id = loan WHERE renewed_at > least(returned_at, now())",
        "loans a JOIN library.loans b USING (item_number) WHERE a.id <> b.id"
        " AND b.loaned_at BETWEEN a.loaned_at AND coalesce(a.returned_at, now())",
        "loans JOIN library.materials USING (item_number)"
        " WHERE loaned_at < acquired_on OR coalesce(returned_at, now()) > discarded_on",
        "loaners WHERE birth_date <> library.birth_date_of(cpr)",
        "loaners WHERE responsible IS NOT NULL AND age(birth_date) >= '18 years'",
        "balances_owed WHERE owed < 0",
    ]:
        assert value(db, f"SELECT count(*) FROM library.{never}") == 0, never
    for some in [
        "loans WHERE loaned_at >= current_date",
        "loans WHERE returned_at IS NULL AND due_on BETWEEN current_date + 1 AND current_date + 3",
        "loans WHERE loaner IS NULL",
        "balances_owed JOIN library.loaners ON number = loaner WHERE owed > 0 AND responsible IS NOT NULL",
        "balances_owed JOIN library.loaners ON number = loaner WHERE owed > 0 AND kind = 'company'",
        "balances_owed WHERE owed > 0 AND reduced > 0",
        "balances WHERE kind = 'compensation'",
    ]:
        assert value(db, f"SELECT count(*) FROM library.{some}") > 0, some

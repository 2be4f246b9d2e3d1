import csv

import pytest

from docs import write_reference
from tests.manual import surface
from tests.support import CASES

pytestmark = pytest.mark.slow


def test_no_public_name_has_disappeared(db):
    assert sorted(surface.recorded() - surface.present(db)) == []


def test_every_public_name_is_recorded(db):
    assert sorted(surface.present(db) - surface.recorded()) == [], "run `make reference`"


def test_the_reference_is_that_of_the_present_code(db):
    for name, text in write_reference.pages(db).items():
        assert (write_reference.FOLDER / name).read_text() == text, "run `make reference`"


def test_the_record_has_every_published_template_path():
    with (CASES / "notice-fields.csv").open(encoding="utf-8") as file:
        published = {f"template {row['notice']} {row['path']}" for row in csv.DictReader(file)}
    assert sorted(published - surface.recorded()) == []

"""However a file is saved, it gives the same rows or a message."""

import zipfile

import pytest

from fbsflow.library.importing import import_folder
from tests.support import CASES
from tests.support.library_files import EACH_WAY, Style, everything, mix, places, refusal, small_demo
from tests.support.rows import select

AGENCIES = "isil,name\nA,Ærø Bibliotek\nB,Søby Bøger på Hjul\n"


def rows_from(db, folder):
    with db.transaction(force_rollback=True):
        assert import_folder(db, folder).warnings == []
        return everything(db)


@pytest.mark.slow
def test_the_case_library_gives_the_same_rows_however_it_is_saved(db, tmp_path):
    source = CASES / "library"
    clean = rows_from(db, source)
    assert len(clean["loans"]) == 800
    for number, style in enumerate([*EACH_WAY, *map(mix, range(6))]):
        assert rows_from(db, style.save(source, tmp_path / str(number))) == clean, style


@pytest.mark.slow
def test_the_case_library_saved_by_danish_excel_gives_the_expected_reports(db, fbsflow, tmp_path):
    excel = Style("cp1252", ";", "\r\n", title=True, day="{d}-{m}-{y}", flags=("SAND", "FALSK"), cpr="number")
    import_folder(db, excel.save(CASES / "library", tmp_path / "files"))
    for agency in ("DK-761500", "DK-756100"):
        fbsflow("dst", "export", "--agency", agency, "--year", 2025, "--out", tmp_path)
    expected = list((CASES / "dst").glob("*/*.txt"))
    assert len(expected) == 20
    for report in expected:
        assert (
            zipfile.Path(tmp_path / f"{report.parent.name}.zip", report.name).read_bytes()
            == report.read_bytes()
        )


@pytest.mark.slow
def test_every_table_gives_the_same_rows_in_mixed_ways_of_saving(db, tmp_path):
    source = small_demo(tmp_path / "clean")
    clean = rows_from(db, source)
    assert clean["balances"]
    for seed in range(10, 18):
        assert rows_from(db, mix(seed).save(source, tmp_path / str(seed))) == clean, mix(seed)


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\n" + AGENCIES.replace(",", ";"),
        AGENCIES.replace("\n", ",,\n"),
        AGENCIES.replace("å", "a\u030a"),
        AGENCIES + "\x1a",
        '"isil", "name"\n"A", "Ærø Bibliotek"\n B ,\xa0Søby Bøger på Hjul',
        'En "titel\n' + AGENCIES,
        ("isil,name\n" + "\n" * 3000 + AGENCIES.partition("\n")[2]).encode("cp1252"),
    ],
    ids=["sep", "empty columns", "decomposed", "ctrl-z", "padded", "quote in title", "late letter"],
)
def test_what_other_programs_add_is_not_data(db, files, content):
    import_folder(db, files(agencies=content))
    assert [row[:2] for row in select(db, "agencies")] == [
        ("A", "Ærø Bibliotek"),
        ("B", "Søby Bøger på Hjul"),
    ]


def test_a_file_that_would_be_misread_is_refused_at_its_line(db, files):
    for content, line, cause in [
        (AGENCIES.encode("cp850"), 3, "not UTF-8, UTF-16 or windows-1252"),
        (AGENCIES.encode("mac-roman"), 2, "not UTF-8, UTF-16 or windows-1252"),
        (AGENCIES.encode() + "C,Køge\n".encode("cp1252"), 4, "mixes encodings: line 2 is UTF-8"),
        (AGENCIES.encode("utf-8-sig") + b"C,K\xf8ge\n", 4, "begins as UTF-8"),
        (AGENCIES.encode("utf-16")[:-1], 3, "begins as UTF-16"),
        (b"PK\x03\x04rest of a workbook", None, "workbook"),
        (b"", None, "empty"),
        ("A,Ærø\n", None, "no header"),
        ("\n" * 50 + AGENCIES, None, "no header in the first 50 lines"),
        ("name,cvr\nÆrø,1\n", 1, "it is the key"),
        ("isil,name,Name\nA,x,y\n", 1, "twice"),
        ('isil,name\nA,x\nB,"Søby\nC,y\n', 3, "quotation mark"),
        ("isil,name\nA,Søby, Ærø\n", 2, "more cells"),
        ("isil,name,cvr\nA,Søby,1\nB,Ær", 3, "ends too soon"),
        ("isil,name\nA,a\0b\n", 2, "NUL"),
        (f"isil,name\nA,x\nB,{'x' * 131_073}\n", 3, "limit of 131,072"),
        (f"isil,name\nA,x\nB{',' * 3_000_000}", 3, "limit of 1,000,000"),
        (f"isil,name\n{'A' * 201},x\n", 2, "limit of 200"),
    ]:
        [problem] = refusal(db, files(agencies=content)).problems
        assert (problem.line, cause in problem.cause) == (line, True), problem


def test_lines_are_counted_as_an_editor_shows_them(db, files):
    folder = files(agencies='Titel\n\nisil,name,dst_enabled\r\nA,"two\r\nlines",ja\n\nB,x,måske\n')
    assert places(refusal(db, folder)) == [("agencies.csv", 7, "dst_enabled")]


def test_text_is_stored_as_it_was_written(db, files):
    names = [
        "\\N",
        "a\\tb\tc",
        "NULL",
        "'); DROP TABLE x; --",
        "%s {0}",
        "\\.",
        "'t Hart",
        "to\nlinjer",
        "😀",
    ]
    import_folder(
        db, files(agencies="isil,name\n" + "".join(f'{n},"{name}"\n' for n, name in enumerate(names)))
    )
    assert [row.name for row in select(db, "agencies")] == names


def test_an_unknown_column_or_file_gives_a_warning_and_a_guess(db, files):
    report = import_folder(
        db, files(agencies="isil,name,dst_enable\nA,x,ja\n", colours="", changes="id\n1\n")
    )
    assert report.total.inserted == 1
    assert report.warnings == [
        "changes.csv: only fbsflow writes this table, so the file is ignored.",
        "colours.csv: no table has this name, so the file is ignored.",
        "agencies.csv, line 1, column dst_enable: unknown, so it is ignored. Is it dst_enabled?",
    ]


def test_a_table_has_one_file_whatever_its_case_and_ending(db, tmp_path):
    assert "none of the files" in str(refusal(db, tmp_path))
    (tmp_path / "Agencies.TXT").write_text(AGENCIES, "utf-16")
    (tmp_path / "._agencies.csv").write_bytes(b"\0\5")
    assert import_folder(db, tmp_path).total.inserted == 2
    (tmp_path / "agencies.csv").write_text(AGENCIES, "utf-8")
    (tmp_path / "loans.xlsx").touch()
    assert {problem.file for problem in refusal(db, tmp_path).problems} == {"agencies.csv", "loans.xlsx"}


def test_a_file_that_is_still_being_written_is_refused(db, files):
    folder, added = files(agencies=AGENCIES), ["C,Køge\n"]

    def write_on(progress):
        if added and progress.share == 1:
            with (folder / "agencies.csv").open("a", encoding="utf-8") as file:
                file.write(added.pop())

    assert "changed while it was read" in str(refusal(db, folder, progress=write_on))

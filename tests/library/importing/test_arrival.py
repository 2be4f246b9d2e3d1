import os
import time
import zipfile

from fbsflow.library.importing import awaited, import_folder


def age(folder, seconds):
    for path in folder.iterdir():
        os.utime(path, (time.time() - seconds,) * 2)


def test_an_export_is_awaited_until_it_is_whole_and_new(db, files, tmp_path):
    assert "no export yet" in awaited(db, tmp_path / "files", fresh=True)
    folder = files(agencies="isil,name\nA,x\n")
    assert awaited(db, folder, fresh=True) == "agencies.csv is still being written."
    (folder / "loaners.csv.part").touch()
    age(folder, 60)
    assert awaited(db, folder, fresh=True) == "loaners.csv.part is still being written."
    (folder / "loaners.csv.part").unlink()
    import_folder(db, folder, dry_run=True)
    assert awaited(db, folder, fresh=True) is None

    report = import_folder(db, folder)
    assert f"still holds the export of import {report.id}" in awaited(db, folder, fresh=True)
    assert awaited(db, folder, fresh=False) is None
    age(folder, 30)
    assert awaited(db, folder, fresh=True) is None


def test_half_an_archive_is_awaited_although_it_is_at_rest(db, tmp_path):
    path = tmp_path / "export.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("agencies.csv", "isil,name\nA,x\n")
    assert awaited(db, path, fresh=True, quiet_seconds=0) is None
    path.write_bytes(path.read_bytes()[:50])
    assert "still being written" in awaited(db, path, fresh=True, quiet_seconds=0)

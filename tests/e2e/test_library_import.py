from tests.support.library_files import write
from tests.support.rows import select

AGENCY = "DK-749200"


def test_a_run_without_a_folder_succeeds_and_says_so(stack):
    assert "No folder to import" in stack.output


def test_the_dag_tries_imports_and_refuses_a_folder(stack, tmp_path):
    folder = write(tmp_path, agencies=f"isil;name\n{AGENCY};Ærø Folkebibliotek\n".encode("cp1252"))
    stack.run_dag("library_import", folder=str(folder), dry_run=True)
    assert select(stack.db, "agencies", isil=AGENCY) == []

    [outcome] = stack.run_dag("library_import", folder=str(folder)).outcomes
    assert outcome.counts == {"inserted": 1, "updated": 0, "unchanged": 0}
    assert select(stack.db, "agencies", isil=AGENCY)[0].name == "Ærø Folkebibliotek"

    write(folder, loaners=f"agency,number,kind,name,cpr\n{AGENCY},1,person,Åse Hemmelig,25048405830\n")
    run = stack.run_dag("library_import", expect="failed", folder=str(folder))
    assert "loaners.csv, line 2, column cpr: not a CPR number" in run.logs
    assert "Hemmelig" not in run.logs and "2504840583" not in run.logs

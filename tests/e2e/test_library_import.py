from urllib.parse import quote

from tests.support import eventually
from tests.support.dags import Tasks
from tests.support.library_files import write
from tests.support.rows import select

AGENCY = "DK-749200"


def test_a_run_without_a_folder_succeeds_and_says_so(stack):
    assert "No folder to import" in stack.output


def test_the_dag_tries_imports_and_refuses_a_folder(stack, tmp_path):
    folder = write(tmp_path / "draft", agencies=f"isil;name\n{AGENCY};Ærø Folkebibliotek\n".encode("cp1252"))
    stack.run_dag("library_import", folder=str(folder), dry_run=True)
    assert select(stack.db, "agencies", isil=AGENCY) == []

    export = tmp_path / "export"
    run_id = stack.airflow.trigger("library_import", {"folder": str(export), "wait_minutes": 30})
    tasks = Tasks(stack, "library_import", run_id)
    tasks.wait_for("up_for_reschedule", "wait_for_export")
    folder = folder.rename(export)
    [outcome] = stack.finished("library_import", run_id).outcomes
    assert outcome.counts == {"inserted": 1, "updated": 0, "unchanged": 0}
    assert select(stack.db, "agencies", isil=AGENCY)[0].name == "Ærø Folkebibliotek"
    assert tasks.asset_events() == [("fbsflow_library_data", outcome.counts)]
    path = f"/assets/events?source_dag_id=library_import&source_run_id={quote(run_id)}"
    [started] = eventually(
        lambda: stack.airflow.request("GET", path)["asset_events"][0]["created_dagruns"], 120
    )
    stack.finished("cpr_lookup", started["run_id"])

    tasks.clear("load")
    stack.finished("library_import", run_id)
    assert (tasks.states()["announce_new_data"], len(tasks.asset_events())) == ("skipped", 1)

    write(folder, loaners=f"agency,number,kind,name,cpr\n{AGENCY},1,person,Åse Hemmelig,25048405830\n")
    run = stack.run_dag("library_import", expect="failed", folder=str(folder))
    assert "loaners.csv, line 2, column cpr: not a CPR number" in run.logs
    assert "Hemmelig" not in run.logs and "2504840583" not in run.logs

import pytest

pytestmark = pytest.mark.slow

CPR = "0101901234"


def test_a_cpr_number_is_masked_in_our_dags_events_and_others_are_left_alone():
    from airflow.models.log import Log
    from sqlalchemy import create_engine, text
    from sqlalchemy.orm import Session

    from fbsflow.provider.upkeep import UpkeepPlugin

    UpkeepPlugin.on_load()
    engine = create_engine("sqlite://")
    Log.__table__.create(engine)
    with Session(engine) as session:
        for dag_id in ("cpr_lookup", "theirs"):
            session.add(Log("trigger_dag_run", dag_id=dag_id, extra='{"loaner": "0101901234"}'))
        session.commit()
        stored = dict(session.execute(text("SELECT dag_id, extra FROM log")).all())

    assert stored == {"cpr_lookup": '{"loaner": "******-****"}', "theirs": '{"loaner": "0101901234"}'}


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/dags/cpr_lookup/dagRuns", {"conf": {"loaner": f"nr. {CPR}"}}, 400),
        ("/dags/oir_sync/dagRuns", {"conf": {"agency": "010190-1234"}}, 400),
        ("/backfills", {"dag_id": "balance_statements", "dag_run_conf": {"loaner": CPR}}, 400),
        ("/dags/cpr_lookup/dagRuns", {"conf": {"loaner": "ref-17"}}, 200),
        ("/dags/library_import/dagRuns", {"conf": {"folder": f"/exports/{CPR}"}}, 200),
        ("/dags/theirs/dagRuns", {"conf": {"loaner": CPR}}, 200),
        ("/dags/cpr_lookup/dagRuns", ["not a request"], 200),
    ],
)
def test_a_cpr_number_as_a_param_is_refused_before_airflow_sees_it(path, body, status):
    from fastapi import Body, FastAPI
    from fastapi.testclient import TestClient

    from fbsflow.provider.event_log import RefuseCprNumbers

    def echo(request: object = Body()):
        return request

    app = FastAPI()
    app.post("/{path:path}")(echo)
    app.add_middleware(RefuseCprNumbers)
    answer = TestClient(app).post(f"/api/v2{path}", json=body)
    assert (answer.status_code, answer.json() == body) == (status, status == 200)

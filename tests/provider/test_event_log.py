import pytest


@pytest.mark.slow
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

import signal
import threading

import pytest

from tests.support import eventually

pytestmark = pytest.mark.slow


def test_a_timeout_ends_a_shard_whose_agency_hangs_and_starts_no_more(db):
    from airflow.sdk.exceptions import AirflowTaskTimeout

    from fbsflow.provider.operators.base import ShardOperator

    released, begun, ended = threading.Event(), [], []

    class Hanging(ShardOperator):
        def work(self, db, client, agency, context):
            begun.append(agency)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            released.wait(20)
            ended.append(agency)
            raise AirflowTaskTimeout

    def time_out(*_):
        raise AirflowTaskTimeout

    usual = signal.signal(signal.SIGUSR1, time_out)
    try:
        with pytest.raises(AirflowTaskTimeout):
            Hanging(task_id="work", agencies=["DK-1", "DK-2"], agencies_at_a_time=1).run(db, {"run_id": "1"})
        assert ended == []
    finally:
        released.set()
        eventually(lambda: ended)
        signal.signal(signal.SIGUSR1, usual)
    assert begun == ["DK-1"]

import json

from fbsflow.stack import airflow_settings


def test_an_existing_home_keeps_its_passwords_and_gets_one_for_a_new_user(tmp_path):
    file = tmp_path / "airflow/passwords.json"
    file.parent.mkdir()
    file.write_text('{"admin": "a", "viewer": "v"}')

    found = airflow_settings.passwords(tmp_path)

    assert found == {"admin": "a", "viewer": "v", "librarian": found["librarian"]}
    assert found == airflow_settings.passwords(tmp_path) == json.loads(file.read_text())
    assert file.stat().st_mode & 0o777 == 0o600

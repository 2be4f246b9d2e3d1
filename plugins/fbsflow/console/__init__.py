"""Pages for operators and librarians, inside the Airflow UI."""

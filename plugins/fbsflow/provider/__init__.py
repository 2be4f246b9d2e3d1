"""All that touches Airflow: connection type, hooks, operators and plugin."""

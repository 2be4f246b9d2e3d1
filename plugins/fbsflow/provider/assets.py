"""The assets that our DAGs update. Any DAG can be scheduled on them, and each event has its counts."""

from airflow.sdk import Asset, AssetAlias

LIBRARY_DATA = Asset("fbsflow_library_data", group="fbsflow")
"""An import has inserted, updated or deleted rows."""
CPR_CHANGES = Asset("fbsflow_cpr_changes", group="fbsflow")
"""A file from CPR has changed loaners."""
NEW_LOANERS = Asset("fbsflow_new_loaners", group="fbsflow")
"""Some loaners wait for their first lookup in CPR."""
NEW_LOANERS_IF_ANY = AssetAlias("fbsflow_new_loaners_if_any", group="fbsflow")
"""An outlet through which a task updates `NEW_LOANERS` only when there are some."""
STATISTICS_DELIVERED = Asset("fbsflow_statistics_delivered", group="fbsflow")
"""An annual report or a monthly feed has got its receipt."""

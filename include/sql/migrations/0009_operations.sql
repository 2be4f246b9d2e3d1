ALTER TABLE fbsflow.installation ADD restored_to timestamptz;
COMMENT ON COLUMN fbsflow.installation.restored_to IS
    'After a restore, the last moment that the database knows of. While it is set, nothing is sent.';

-- Finds a run's rows for an alert, and each DAG's last success, among millions.
CREATE INDEX ON fbsflow.runs (job, at);

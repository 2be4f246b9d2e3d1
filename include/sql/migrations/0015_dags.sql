-- A delivery that was stored before this migration had passed its checks.
ALTER TABLE fbsflow.dst_deliveries
    ADD checked boolean NOT NULL DEFAULT true,
    ADD from_backfill boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN fbsflow.dst_deliveries.checked IS 'It has passed its checks and is not held, so it may be sent.';
COMMENT ON COLUMN fbsflow.dst_deliveries.from_backfill IS 'A backfill asked for it, so an annual report is held.';

ALTER TABLE fbsflow.runs ADD steps jsonb;
COMMENT ON COLUMN fbsflow.runs.steps IS 'For a DAG with several steps: the result of each, which the row sums up.';

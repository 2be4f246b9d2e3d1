CREATE TABLE fbsflow.dst_deliveries (
    id uuid PRIMARY KEY,
    agency text NOT NULL REFERENCES library.agencies,
    period text NOT NULL CHECK (period ~ '^[0-9]{4}(-[0-9]{2})?$'),
    name text NOT NULL,
    archive bytea NOT NULL,
    sha256 text NOT NULL GENERATED ALWAYS AS (encode(sha256(archive), 'hex')) STORED,
    figures jsonb NOT NULL,
    recipient text NOT NULL DEFAULT '',
    folder text NOT NULL DEFAULT '',
    run_id text NOT NULL,
    state text NOT NULL DEFAULT 'built'
        CHECK (state IN ('built', 'staged', 'sent', 'delivered', 'refused', 'abandoned')),
    outcome text NOT NULL DEFAULT '',
    receipt bytea,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    sent_at timestamptz,
    finished_at timestamptz
);
CREATE INDEX ON fbsflow.dst_deliveries (agency, period, created_at);
CREATE UNIQUE INDEX ON fbsflow.dst_deliveries (agency, period) WHERE finished_at IS NULL;

COMMENT ON TABLE fbsflow.dst_deliveries IS 'Every statistics ZIP that was built to be sent. Kept for good.';
COMMENT ON COLUMN fbsflow.dst_deliveries.id IS 'The trigger''s SendersFileId, and the id in the outbox.';
COMMENT ON COLUMN fbsflow.dst_deliveries.period IS '2025 for the annual report, 2025-03 for the monthly feed.';
COMMENT ON COLUMN fbsflow.dst_deliveries.name IS 'The ZIP''s file name.';
COMMENT ON COLUMN fbsflow.dst_deliveries.archive IS 'The ZIP.';
COMMENT ON COLUMN fbsflow.dst_deliveries.figures IS 'Totals, last year''s, and what is at risk: the summary is drawn from it.';
COMMENT ON COLUMN fbsflow.dst_deliveries.recipient IS 'The SFTP user in the trigger; empty until it is staged.';
COMMENT ON COLUMN fbsflow.dst_deliveries.folder IS 'The account''s folder on the SFTP server.';
COMMENT ON COLUMN fbsflow.dst_deliveries.run_id IS 'The DAG run that built it. A run resends only once.';
COMMENT ON COLUMN fbsflow.dst_deliveries.state IS
    'built; staged (uploaded, trigger held back); sent; then delivered, refused, or abandoned for a resend.';
COMMENT ON COLUMN fbsflow.dst_deliveries.outcome IS 'The platform''s id of the transfer, or its errors.';
COMMENT ON COLUMN fbsflow.dst_deliveries.receipt IS 'The TechnicalReceipt, as it came.';

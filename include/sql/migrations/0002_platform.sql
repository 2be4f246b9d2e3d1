-- What every integration shares.
CREATE TABLE fbsflow.installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    environment text NOT NULL CHECK (environment IN ('sandbox', 'test', 'production'))
);

CREATE TABLE fbsflow.settings (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    section text NOT NULL,
    value jsonb NOT NULL,
    PRIMARY KEY (agency, section)
);

CREATE TABLE fbsflow.staff_tasks (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text,
    kind text NOT NULL,
    subject text NOT NULL,
    text text NOT NULL,
    opened_at timestamptz NOT NULL DEFAULT now(),
    closed_at timestamptz,
    closed_by text
);
CREATE UNIQUE INDEX ON fbsflow.staff_tasks (kind, subject, coalesce(agency, '')) WHERE closed_at IS NULL;

CREATE TABLE fbsflow.audit (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now(),
    agency text,
    actor text NOT NULL,
    action text NOT NULL,
    subject text NOT NULL,
    outcome text NOT NULL,
    message uuid
);
CREATE INDEX ON fbsflow.audit (agency, id);

CREATE TABLE fbsflow.runs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now(),
    job text NOT NULL,
    agency text,
    run_id text NOT NULL,
    ok boolean NOT NULL,
    summary text NOT NULL,
    counts jsonb NOT NULL
);
CREATE INDEX ON fbsflow.runs (job, agency, at);

-- In both boxes the body is NULL once it has passed its retention; the id stays, against repeats.
CREATE TABLE fbsflow.outbox (
    id uuid PRIMARY KEY,
    position bigint GENERATED ALWAYS AS IDENTITY,
    agency text,
    kind text NOT NULL,
    subject text NOT NULL,
    body bytea,
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'sent', 'refused', 'dropped')),
    attempts integer NOT NULL DEFAULT 0,
    outcome text NOT NULL DEFAULT '',
    created_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz,
    CHECK (body IS NOT NULL OR state <> 'waiting')
);
CREATE INDEX ON fbsflow.outbox (kind, coalesce(agency, ''), attempts, position) WHERE state = 'waiting';

CREATE TABLE fbsflow.inbox (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    agency text,
    kind text NOT NULL,
    sender_id text NOT NULL,
    body bytea,
    state text NOT NULL DEFAULT 'stored' CHECK (state IN ('stored', 'applied', 'parked')),
    outcome text NOT NULL DEFAULT '',
    received_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (kind, sender_id)
);
CREATE INDEX ON fbsflow.inbox (received_at) WHERE state <> 'applied';

CREATE TABLE library.changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now(),
    agency text NOT NULL,
    entity text NOT NULL,
    key text NOT NULL,
    kind text NOT NULL,
    data jsonb NOT NULL
);
COMMENT ON TABLE library.changes IS 'Written by fbsflow: the change feed. Read it by increasing id.';
CREATE INDEX ON library.changes (key, agency);

-- A reader of the feed would miss a low id that commits after a high one. So writers insert here, and
-- the rows get their ids as the transaction commits, under a lock that lasts only until it has.
CREATE UNLOGGED TABLE fbsflow.new_changes (
    agency text NOT NULL,
    entity text NOT NULL,
    key text NOT NULL,
    kind text NOT NULL,
    data jsonb NOT NULL,
    position bigint GENERATED ALWAYS AS IDENTITY (CACHE 1000)
);
-- Only row triggers can wait for the commit; this table gives them one row per statement.
CREATE UNLOGGED TABLE fbsflow.new_change_batches ();

CREATE FUNCTION fbsflow.note_change_batch() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO fbsflow.new_change_batches SELECT FROM inserted LIMIT 1;
    RETURN NULL;
END $$;
CREATE TRIGGER note_change_batch AFTER INSERT ON fbsflow.new_changes REFERENCING NEW TABLE AS inserted
FOR EACH STATEMENT EXECUTE FUNCTION fbsflow.note_change_batch();

CREATE FUNCTION fbsflow.publish_changes() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('change feed', 0));
    WITH moved AS (DELETE FROM fbsflow.new_changes RETURNING *)
    INSERT INTO library.changes (agency, entity, key, kind, data)
    SELECT agency, entity, key, kind, data FROM moved ORDER BY position;
    DELETE FROM fbsflow.new_change_batches;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER publish_changes AFTER INSERT ON fbsflow.new_change_batches
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fbsflow.publish_changes();

ALTER TABLE fbsflow.staff_tasks ADD wording jsonb;
COMMENT ON COLUMN fbsflow.staff_tasks.wording IS 'The sentence and the values of the text, for translation.';
ALTER TABLE fbsflow.audit ADD wording jsonb;
COMMENT ON COLUMN fbsflow.audit.wording IS 'The sentence and the values of the outcome, for translation.';
ALTER TABLE fbsflow.outbox ADD wording jsonb;
COMMENT ON COLUMN fbsflow.outbox.wording IS 'The sentence and the values of the outcome, for translation.';
ALTER TABLE fbsflow.runs ADD wording jsonb;
COMMENT ON COLUMN fbsflow.runs.wording IS 'The sentence and the values of the summary, for translation.';

CREATE TABLE fbsflow.holds (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    kind text NOT NULL,
    subject text NOT NULL,
    fingerprint text NOT NULL DEFAULT '',
    count integer NOT NULL DEFAULT 1,
    amount numeric,
    loaner text,
    note jsonb,
    data jsonb,
    state text NOT NULL DEFAULT 'held' CHECK (state IN ('held', 'approved', 'declined')),
    held_at timestamptz NOT NULL DEFAULT now(),
    decided_at timestamptz,
    decided_by text,
    UNIQUE (subject, kind, agency)
);
COMMENT ON TABLE fbsflow.holds IS
    'Work that waits for a person, and what that person decided. A hold is the rows of one agency and kind.';
COMMENT ON COLUMN fbsflow.holds.id IS 'An item that changes gets a new id, so no earlier approval covers it.';
COMMENT ON COLUMN fbsflow.holds.subject IS 'What waits, such as a bill number. Never a CPR number.';
COMMENT ON COLUMN fbsflow.holds.fingerprint IS 'A checksum of the facts that the decision is about.';
COMMENT ON COLUMN fbsflow.holds.count IS 'How many things the item stands for.';
COMMENT ON COLUMN fbsflow.holds.loaner IS 'The number of the loaner whom it concerns.';
COMMENT ON COLUMN fbsflow.holds.note IS 'What is unusual about this item, as a sentence and its values.';
COMMENT ON COLUMN fbsflow.holds.data IS 'What the integration needs to do the work once it is approved.';
CREATE INDEX ON fbsflow.holds (agency, kind, state, id);
CREATE INDEX ON fbsflow.holds (loaner, agency) WHERE loaner IS NOT NULL;

CREATE VIEW fbsflow.doubted_loaners AS
SELECT agency, loaner FROM fbsflow.holds WHERE kind = 'cpr.other_name' AND state <> 'approved';
COMMENT ON VIEW fbsflow.doubted_loaners IS
    'Loaners whose CPR number may be another person''s. Their claims and letters wait.';

CREATE TABLE fbsflow.stops (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    integration text NOT NULL,
    stopped_at timestamptz NOT NULL DEFAULT now(),
    stopped_by text NOT NULL,
    PRIMARY KEY (agency, integration)
);
COMMENT ON TABLE fbsflow.stops IS 'The integrations that an operator has stopped. No import changes it.';

ALTER TABLE fbsflow.staff_tasks ADD hold jsonb;
COMMENT ON COLUMN fbsflow.staff_tasks.hold IS 'For the task of a hold: its count, amount and newest item.';
CREATE INDEX ON fbsflow.staff_tasks (agency, kind, id) WHERE hold IS NOT NULL;

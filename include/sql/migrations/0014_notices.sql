-- More channels for notices, a copy of each one as it left, and the columns that Cicero's templates ask for.
ALTER TABLE library.loaners
    ADD phone text,
    ADD gender text,
    ADD card_number text,
    ADD blocked_reason text,
    ADD note_to_loaner text;
COMMENT ON COLUMN library.loaners.card_number IS 'The number on the library card.';
COMMENT ON COLUMN library.loaners.blocked_reason IS 'Why the loaner may not borrow. A notice may print it.';
COMMENT ON COLUMN library.loaners.note_to_loaner IS 'A message from staff. A notice may print it.';

ALTER TABLE library.branches
    ADD street text,
    ADD zip_code text,
    ADD city text,
    ADD phone text,
    ADD email text,
    ADD website text,
    ADD opening_hours text;
COMMENT ON COLUMN library.branches.opening_hours IS 'As a notice prints them, with | between the lines.';

CREATE INDEX ON library.loaners (lower(btrim(email)), agency) WHERE cpr_status = '90';

ALTER TABLE fbsflow.notices
    DROP CONSTRAINT notices_channel_check,
    ADD CHECK (channel IN ('mail', 'letter', 'digital_post', 'nemsms', 'remote_print')),
    ADD wording jsonb,
    ADD passed jsonb NOT NULL DEFAULT '{}',
    ADD party text,
    ADD unusual boolean NOT NULL DEFAULT false,
    ADD waits_for text CHECK (waits_for IN ('approval', 'cpr')),
    ADD not_before timestamptz;
COMMENT ON TABLE fbsflow.notices IS 'Every notice and what became of it. Its words are in notices_copies.';
COMMENT ON COLUMN fbsflow.notices.wording IS 'The sentence and the values of the outcome, for translation.';
COMMENT ON COLUMN fbsflow.notices.passed IS 'The channels that were tried, each with why it did not deliver.';
COMMENT ON COLUMN fbsflow.notices.party IS
    'The number of the loaner who gets the statement, where several people are liable for the balances.';
COMMENT ON COLUMN fbsflow.notices.unusual IS 'It was found in a run with far more notices than usual.';
COMMENT ON COLUMN fbsflow.notices.waits_for IS 'Set while it waits for a person or for CPR, and not for us.';
COMMENT ON COLUMN fbsflow.notices.not_before IS 'Until then, a delivery may still be reported and cancel a failure.';
DROP INDEX fbsflow.notices_agency_month_loaner_idx;
CREATE UNIQUE INDEX ON fbsflow.notices (agency, month, loaner, coalesce(party, '')) WHERE month IS NOT NULL;
CREATE INDEX ON fbsflow.notices (agency, kind, created_at) WHERE unusual;

CREATE TABLE fbsflow.notices_copies (
    id uuid PRIMARY KEY,
    notice uuid NOT NULL REFERENCES fbsflow.notices ON DELETE CASCADE,
    agency text NOT NULL,
    loaner text NOT NULL,
    recipient text NOT NULL,
    people text[] NOT NULL,
    channel text NOT NULL,
    body bytea,
    holds_address boolean NOT NULL,
    state text NOT NULL CHECK (state IN ('sending', 'sent', 'accepted', 'unanswered', 'failed', 'delivered')),
    attempts integer NOT NULL DEFAULT 1,
    status text,
    status_at timestamptz,
    made_at timestamptz NOT NULL,
    sent_at timestamptz
);
ALTER TABLE fbsflow.notices_copies ALTER body SET STORAGE EXTERNAL;
COMMENT ON TABLE fbsflow.notices_copies IS 'Each notice as it left by one channel. It is stored before it is sent.';
COMMENT ON COLUMN fbsflow.notices_copies.id IS 'Also the messageUUID or AfsendelseIdentifikator at the platform.';
COMMENT ON COLUMN fbsflow.notices_copies.recipient IS 'The number of the loaner who got it.';
COMMENT ON COLUMN fbsflow.notices_copies.people IS 'The numbers of all the loaners whom it may name.';
COMMENT ON COLUMN fbsflow.notices_copies.body IS
    'The bytes that were sent, packed with zlib. It is emptied when an address in it becomes protected.';
COMMENT ON COLUMN fbsflow.notices_copies.state IS
    'While it is sending, it may have left. An accepted one awaits a status, and is unanswered if none came.';
COMMENT ON COLUMN fbsflow.notices_copies.status IS 'The platform''s latest status, in its own words.';
CREATE INDEX ON fbsflow.notices_copies (notice);
CREATE INDEX ON fbsflow.notices_copies (loaner, agency);
CREATE INDEX ON fbsflow.notices_copies USING gin (people);
CREATE INDEX ON fbsflow.notices_copies (agency, state, sent_at) WHERE state IN ('accepted', 'unanswered');

-- A child's address gives away a protected responsible's. After a new CPR number, a later protection of the
-- person whose address it was could not be traced to the copy.
CREATE FUNCTION fbsflow.notices_forget_address() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    IF NEW.protected OR NEW.cpr IS DISTINCT FROM OLD.cpr OR (
        SELECT protected FROM library.loaners WHERE (agency, number) = (NEW.agency, NEW.responsible)
    ) THEN
        UPDATE fbsflow.notices_copies SET body = NULL
        WHERE agency = NEW.agency AND holds_address AND body IS NOT NULL
          AND people && (ARRAY[NEW.number, coalesce(OLD.number, NEW.number)] || ARRAY(
              SELECT number FROM library.loaners
              WHERE NEW.protected AND (responsible, agency) = (NEW.number, NEW.agency)));
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER notices_forget_new AFTER INSERT ON library.loaners FOR EACH ROW WHEN (NEW.protected)
EXECUTE FUNCTION fbsflow.notices_forget_address();
CREATE TRIGGER notices_forget_changed AFTER UPDATE ON library.loaners FOR EACH ROW
WHEN ((NEW.protected AND NOT OLD.protected) OR NEW.responsible IS DISTINCT FROM OLD.responsible
      OR (OLD.cpr <> coalesce(NEW.cpr, '') AND current_setting('fbsflow.cpr_writing', true) IS DISTINCT FROM 'on'))
EXECUTE FUNCTION fbsflow.notices_forget_address();
ALTER TABLE library.loaners ENABLE ALWAYS TRIGGER notices_forget_new, ENABLE ALWAYS TRIGGER notices_forget_changed;

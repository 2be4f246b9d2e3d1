CREATE TABLE fbsflow.console_limits (
    user_name text PRIMARY KEY,
    agencies text[]
);
COMMENT ON TABLE fbsflow.console_limits IS 'Which agencies a user sees in the console.';
COMMENT ON COLUMN fbsflow.console_limits.user_name IS 'In lower case; * for everyone who has no row.';
COMMENT ON COLUMN fbsflow.console_limits.agencies IS 'ISILs; NULL for every agency.';

CREATE TABLE fbsflow.console_run_days (
    job text NOT NULL,
    agency text,
    day date NOT NULL,
    successes integer NOT NULL,
    failures integer NOT NULL,
    last_at timestamptz NOT NULL,
    last_ok boolean NOT NULL,
    last_summary text NOT NULL,
    last_success timestamptz
);
COMMENT ON TABLE fbsflow.console_run_days IS
    'fbsflow.runs summed by day, so that the overview need not read a row for every minute.';
CREATE UNIQUE INDEX ON fbsflow.console_run_days (job, coalesce(agency, ''), day);

CREATE FUNCTION fbsflow.console_count_run() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    that_day CONSTANT date := NEW.at AT TIME ZONE 'Europe/Copenhagen';
BEGIN
    INSERT INTO fbsflow.console_run_days AS d
    VALUES (NEW.job, NEW.agency, that_day, NEW.ok::int, (NOT NEW.ok)::int, NEW.at, NEW.ok, NEW.summary,
            CASE WHEN NEW.ok THEN NEW.at END)
    ON CONFLICT (job, coalesce(agency, ''), day) DO UPDATE
    SET successes = d.successes + excluded.successes, failures = d.failures + excluded.failures,
        last_at = NEW.at, last_ok = NEW.ok, last_summary = NEW.summary,
        last_success = greatest(d.last_success, excluded.last_success);
    -- Only a success makes old days needless: until then they tell when the last one was.
    DELETE FROM fbsflow.console_run_days
    WHERE NEW.ok AND job = NEW.job AND coalesce(agency, '') = coalesce(NEW.agency, '') AND day < that_day - 30;
    RETURN NULL;
END $$;
CREATE TRIGGER console_count_run AFTER INSERT ON fbsflow.runs
FOR EACH ROW EXECUTE FUNCTION fbsflow.console_count_run();

CREATE TABLE fbsflow.console_debtor_totals (
    agency text PRIMARY KEY REFERENCES library.agencies ON DELETE CASCADE,
    counted_at timestamptz NOT NULL,
    took interval NOT NULL,
    totals jsonb NOT NULL
);
COMMENT ON TABLE fbsflow.console_debtor_totals IS
    'The Debtor page''s last count, kept for agencies that are too large to count at every look.';

CREATE TABLE fbsflow.console_debtor_states (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    bill_number text NOT NULL,
    state text NOT NULL,
    PRIMARY KEY (agency, bill_number)
);
COMMENT ON TABLE fbsflow.console_debtor_states IS 'Each balance''s state at that count, to list them by.';
COMMENT ON COLUMN fbsflow.console_debtor_states.state IS 'For one that is not sendable, the reason.';
CREATE INDEX ON fbsflow.console_debtor_states (agency, state, bill_number);

-- Without a locale PostgreSQL lowers only A to Z.
CREATE FUNCTION fbsflow.console_fold(text) RETURNS text LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT lower(translate($1, 'ÆØÅÄÖÜÉÈÁÓÚÍÇŞĞİŁŠŽČĆÐÞÑ', 'æøåäöüéèáóúíçşğiłšžčćðþñ'))
$$;
-- Parsed now and not at each use, as whoever writes a loaner need not see this schema.
CREATE FUNCTION fbsflow.console_words(text) RETURNS tsvector LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN array_to_tsvector(array_remove(
    string_to_array(fbsflow.console_fold(translate(left($1, 500), '-,.', '   ')), ' '), ''));
-- Matches a name in which each word of the search begins a word.
CREATE FUNCTION fbsflow.console_beginnings(text) RETURNS tsquery LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE AS $$
    SELECT string_agg('''' || replace(replace(word, '\', '\\'), '''', '''''') || ''':*', ' & ')::tsquery
    FROM unnest(tsvector_to_array(fbsflow.console_words($1))) word
$$;
CREATE FUNCTION fbsflow.console_holds(text, search text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT search = '' OR strpos(fbsflow.console_fold($1), fbsflow.console_fold(search)) > 0
$$;

CREATE INDEX ON library.loaners USING gin (fbsflow.console_words(name));
CREATE INDEX ON fbsflow.invoices USING gin (fbsflow.console_words(coalesce(number, '') || ' ' || coalesce(supplier_name, '')));
CREATE INDEX ON fbsflow.staff_tasks USING gin (fbsflow.console_words(text));
CREATE INDEX ON fbsflow.staff_tasks (kind);
CREATE INDEX ON fbsflow.staff_tasks (id) WHERE closed_at IS NULL;
CREATE INDEX ON fbsflow.audit (left(subject, 100), id);
CREATE INDEX ON fbsflow.audit (action, id);
CREATE INDEX ON fbsflow.audit (id) WHERE actor <> 'fbsflow';
CREATE INDEX ON fbsflow.audit (lower(actor), id) WHERE actor <> 'fbsflow';
CREATE INDEX ON fbsflow.oir_accounts (agency, created_at, id);
CREATE INDEX ON fbsflow.cpr_lookups (agency, loaner);
CREATE INDEX ON fbsflow.notices (loaner, agency);
CREATE INDEX ON fbsflow.notices (agency, state, created_at) WHERE state <> 'sent';
CREATE INDEX ON fbsflow.cpr_subscriptions (agency) WHERE (lookup_owed OR NOT subscribed) AND refusals = 0;

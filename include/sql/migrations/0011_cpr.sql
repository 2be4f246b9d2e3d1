ALTER TABLE fbsflow.cpr_subscriptions
    ADD digital_post boolean, ADD nemsms boolean, ADD id bigint GENERATED ALWAYS AS IDENTITY;
COMMENT ON COLUMN fbsflow.cpr_subscriptions.id IS 'Stands for the number where a CPR number may not be stored.';
COMMENT ON COLUMN fbsflow.cpr_subscriptions.digital_post IS
    'Whether the person had Digital Post at the latest lookup. Only SF1520 says.';
COMMENT ON COLUMN fbsflow.cpr_subscriptions.nemsms IS 'The same for NemSMS.';
COMMENT ON TABLE fbsflow.cpr_removal_holds IS
    'How many subscriptions `fbsflow cpr approve-removals` lets the next run end.';

ALTER TABLE fbsflow.cpr_lookups ADD wording jsonb;
COMMENT ON COLUMN fbsflow.cpr_lookups.wording IS 'The sentence and the values of the outcome, for translation.';

CREATE TABLE fbsflow.cpr_fetched_files (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    source text NOT NULL,
    produced_on date NOT NULL,
    PRIMARY KEY (agency, source)
);
COMMENT ON TABLE fbsflow.cpr_fetched_files IS 'Delta files on the SFTP server that have passed their checks.';

CREATE TABLE fbsflow.cpr_first_fetches (
    agency text PRIMARY KEY REFERENCES library.agencies ON DELETE CASCADE,
    day date NOT NULL
);
COMMENT ON TABLE fbsflow.cpr_first_fetches IS 'When we first looked for an agency''s delta files.';

-- A date after tomorrow came from a wrongly dated file, and made every later file look old.
SET LOCAL fbsflow.cpr_writing = 'on';
WITH tomorrow AS (SELECT (now() AT TIME ZONE 'Europe/Copenhagen')::date + 1 AS day),
released AS (
    UPDATE library.loaners SET
        cpr_name_as_of = CASE WHEN cpr_name_as_of <= day THEN cpr_name_as_of END,
        cpr_address_as_of = CASE WHEN cpr_address_as_of <= day THEN cpr_address_as_of END,
        cpr_municipality_as_of = CASE WHEN cpr_municipality_as_of <= day THEN cpr_municipality_as_of END,
        cpr_status_as_of = CASE WHEN cpr_status_as_of <= day THEN cpr_status_as_of END
    FROM tomorrow
    WHERE greatest(cpr_name_as_of, cpr_address_as_of, cpr_municipality_as_of, cpr_status_as_of) > day
    RETURNING agency, cpr
), protections AS (
    UPDATE fbsflow.cpr_protections SET as_of = '0001-01-01' FROM tomorrow WHERE as_of > day
)
UPDATE fbsflow.cpr_subscriptions SET lookup_owed = true WHERE (agency, cpr) IN (SELECT * FROM released);
SET LOCAL fbsflow.cpr_writing = 'off';

CREATE VIEW fbsflow.cpr_followed_loaners AS
SELECT l.agency, l.number AS loaner, l.cpr, l.cpr_looked_up_on, l.cpr_status_as_of
FROM library.loaners l JOIN library.agencies a ON a.isil = l.agency
WHERE a.cpr_enabled AND l.kind = 'person' AND (l.deleted_on IS NULL OR l.deleted_on > current_date)
  AND l.cpr IS NOT NULL AND l.cpr IS DISTINCT FROM l.replacement_cpr AND library.birth_date_of(l.cpr) IS NOT NULL;
COMMENT ON VIEW fbsflow.cpr_followed_loaners IS 'The loaners who should be subscribed and kept current from CPR.';
CREATE INDEX ON library.loaners (agency) WHERE cpr IS NOT NULL AND cpr_looked_up_on IS NULL;

CREATE TABLE fbsflow.cpr_unawaited (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    cpr text NOT NULL,
    PRIMARY KEY (cpr, agency)
);
COMMENT ON TABLE fbsflow.cpr_unawaited IS
    'Numbers from before letters waited for the first lookup. Their letters go on without it.';
INSERT INTO fbsflow.cpr_unawaited
SELECT DISTINCT agency, cpr FROM fbsflow.cpr_followed_loaners
WHERE cpr_looked_up_on IS NULL AND cpr_status_as_of IS NULL;

CREATE VIEW fbsflow.cpr_awaited_loaners AS
SELECT agency, loaner FROM fbsflow.cpr_followed_loaners l
WHERE cpr_looked_up_on IS NULL AND cpr_status_as_of IS NULL
  AND NOT EXISTS (SELECT FROM fbsflow.cpr_unawaited WHERE (cpr, agency) = (l.cpr, l.agency));
COMMENT ON VIEW fbsflow.cpr_awaited_loaners IS
    'Loaners whom CPR has not answered about yet. They may be protected, so their letters wait.';

CREATE OR REPLACE FUNCTION fbsflow.cpr_keep_values() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
BEGIN
    IF NEW.cpr <> OLD.cpr
       AND EXISTS (SELECT FROM fbsflow.cpr_former_numbers WHERE (former, current) = (NEW.cpr, OLD.cpr)) THEN
        NEW.cpr := OLD.cpr;
    END IF;
    IF NEW.cpr IS DISTINCT FROM OLD.cpr OR NEW.deleted_on <= (now() AT TIME ZONE 'Europe/Copenhagen')::date THEN
        -- This is another person, or a deleted loaner, whom the library may anonymise.
        IF NEW.cpr IS DISTINCT FROM OLD.cpr THEN
            NEW.cpr_status := NULL;
        END IF;
        NEW.foreign_address := NULL;
        NEW.cpr_name_as_of := NULL;
        NEW.cpr_address_as_of := NULL;
        NEW.cpr_municipality_as_of := NULL;
        NEW.cpr_status_as_of := NULL;
        NEW.cpr_looked_up_on := NULL;
        RETURN NEW;
    END IF;
    IF OLD.cpr_name_as_of IS NOT NULL THEN
        NEW.name := OLD.name;
    END IF;
    IF OLD.cpr_address_as_of IS NOT NULL THEN
        NEW.street := OLD.street;
        NEW.co_name := OLD.co_name;
        NEW.zip_code := OLD.zip_code;
        NEW.city := OLD.city;
        NEW.country_code := OLD.country_code;
        NEW.foreign_address := OLD.foreign_address;
    END IF;
    IF OLD.cpr_municipality_as_of IS NOT NULL THEN
        NEW.municipality_code := OLD.municipality_code;
    END IF;
    IF OLD.cpr_status_as_of IS NOT NULL THEN
        NEW.cpr_status := OLD.cpr_status;
        NEW.birth_date := OLD.birth_date;
    END IF;
    NEW.cpr_name_as_of := OLD.cpr_name_as_of;
    NEW.cpr_address_as_of := OLD.cpr_address_as_of;
    NEW.cpr_municipality_as_of := OLD.cpr_municipality_as_of;
    NEW.cpr_status_as_of := OLD.cpr_status_as_of;
    NEW.cpr_looked_up_on := OLD.cpr_looked_up_on;
    RETURN NEW;
END $$;
CREATE OR REPLACE TRIGGER cpr_keep_values BEFORE UPDATE ON library.loaners FOR EACH ROW
WHEN (current_setting('fbsflow.cpr_writing', true) IS DISTINCT FROM 'on'
      AND coalesce(OLD.cpr_status_as_of, OLD.cpr_name_as_of, OLD.cpr_address_as_of, OLD.cpr_municipality_as_of,
                   OLD.cpr_looked_up_on) IS NOT NULL)
EXECUTE FUNCTION fbsflow.cpr_keep_values();

CREATE TABLE fbsflow.cpr_deaths (
    agency text NOT NULL,
    loaner text NOT NULL,
    cpr text,
    as_of date,
    removed_on date NOT NULL DEFAULT current_date,
    PRIMARY KEY (loaner, agency)
);
COMMENT ON TABLE fbsflow.cpr_deaths IS 'Dead loaners whose row was deleted. A row that is inserted again is dead too.';
CREATE INDEX ON fbsflow.cpr_deaths (cpr);

CREATE FUNCTION fbsflow.cpr_remember_deaths() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
BEGIN
    INSERT INTO fbsflow.cpr_deaths AS d (agency, loaner, cpr, as_of)
    SELECT agency, number, cpr, cpr_status_as_of FROM library.loaners WHERE TG_OP = 'TRUNCATE' AND cpr_status = '90'
    UNION ALL SELECT OLD.agency, OLD.number, OLD.cpr, OLD.cpr_status_as_of WHERE TG_OP = 'DELETE'
    ON CONFLICT (loaner, agency) DO UPDATE
    SET cpr = coalesce(excluded.cpr, d.cpr), as_of = excluded.as_of, removed_on = excluded.removed_on;
    RETURN OLD;
END $$;
CREATE TRIGGER cpr_remember_death BEFORE DELETE ON library.loaners FOR EACH ROW WHEN (OLD.cpr_status = '90')
EXECUTE FUNCTION fbsflow.cpr_remember_deaths();
CREATE TRIGGER cpr_remember_deaths BEFORE TRUNCATE ON library.loaners
EXECUTE FUNCTION fbsflow.cpr_remember_deaths();

-- One function restores both a protection and a death, since each trigger adds to the cost of every insert.
CREATE OR REPLACE FUNCTION fbsflow.cpr_protect() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
DECLARE
    death fbsflow.cpr_deaths;
BEGIN
    IF NEW.cpr IS NULL AND TG_OP = 'INSERT' THEN
        SELECT * INTO death FROM fbsflow.cpr_deaths WHERE (loaner, agency) = (NEW.number, NEW.agency);
    ELSIF NEW.cpr IS DISTINCT FROM OLD.cpr THEN
        SELECT * INTO death FROM fbsflow.cpr_deaths WHERE (cpr, agency) = (NEW.cpr, NEW.agency);
    END IF;
    IF death.loaner IS NOT NULL AND NEW.kind = 'person' THEN
        NEW.cpr_status := '90';
        NEW.cpr_status_as_of := death.as_of;
    END IF;
    IF EXISTS (SELECT FROM fbsflow.cpr_protected_numbers WHERE cpr = NEW.cpr)
       OR EXISTS (SELECT FROM fbsflow.cpr_protected_loaners WHERE (agency, loaner) = (NEW.agency, NEW.number))
       OR (OLD.protected AND (OLD.agency, OLD.number) <> (NEW.agency, NEW.number)) THEN
        INSERT INTO fbsflow.cpr_protected_loaners VALUES (NEW.agency, NEW.number) ON CONFLICT DO NOTHING;
        IF FOUND AND NOT NEW.protected THEN
            -- The library system does not know yet, and has the address in its own tables.
            INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
            VALUES (NEW.agency, 'loaner', NEW.number, 'cpr.protection', fbsflow.cpr_protected_change());
        END IF;
        NEW.protected := true;
    END IF;
    IF NEW.protected THEN
        NEW.street := NULL;
        NEW.co_name := NULL;
        NEW.zip_code := NULL;
        NEW.city := NULL;
        NEW.foreign_address := NULL;
    END IF;
    RETURN NEW;
END $$;

-- A protection and a write of the same person can be in two open transactions, which cannot see each other.
-- No table is locked for that. Every writer of loaners applies the newest protections as it commits, and
-- whoever stored a protection waits for the commits that are under way and then applies it once more.

ALTER TABLE fbsflow.cpr_protections ADD changed_at timestamptz NOT NULL DEFAULT '-infinity';
ALTER TABLE fbsflow.cpr_protections ALTER changed_at SET DEFAULT clock_timestamp();
COMMENT ON COLUMN fbsflow.cpr_protections.changed_at IS 'When the row was last written.';
CREATE INDEX ON fbsflow.cpr_protections (changed_at);

CREATE FUNCTION fbsflow.cpr_unprotected_loaners(since timestamptz) RETURNS TABLE (agency text, number text)
LANGUAGE sql STABLE AS $$
    SELECT l.agency, l.number
    FROM fbsflow.cpr_protections p,
    LATERAL (SELECT p.cpr UNION ALL SELECT former FROM fbsflow.cpr_former_numbers WHERE current = p.cpr) n,
    LATERAL (SELECT agency, number FROM library.loaners WHERE cpr = n.cpr AND NOT protected OFFSET 0) l
    WHERE p.active AND p.changed_at >= since
$$;

-- It skips a row that another transaction has locked, which protects that row itself as it commits.
CREATE FUNCTION fbsflow.cpr_protect_loaners(since timestamptz, as_of date, agencies text[] DEFAULT NULL)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    changed bigint;
BEGIN
    WITH free AS (
        SELECT l.* FROM fbsflow.cpr_unprotected_loaners(since) u,
        LATERAL (SELECT ctid AS place FROM library.loaners
                 WHERE (agency, number) = (u.agency, u.number) AND NOT protected
                 FOR NO KEY UPDATE SKIP LOCKED) l
        WHERE agencies IS NULL OR u.agency = ANY (agencies)
    ), done AS (
        UPDATE library.loaners SET protected = true, cpr_address_as_of = coalesce(cpr_address_as_of, as_of)
        WHERE ctid = ANY (ARRAY(SELECT place FROM free))
        RETURNING agency, number
    )
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT agency, 'loaner', number, 'cpr.protection', fbsflow.cpr_protected_change() FROM done;
    GET DIAGNOSTICS changed = ROW_COUNT;
    RETURN changed;
END $$;

CREATE UNLOGGED TABLE fbsflow.cpr_commit_checks ();
COMMENT ON TABLE fbsflow.cpr_commit_checks IS
    'A row for each open transaction that has written loaners. Its trigger runs at the commit.';

CREATE FUNCTION fbsflow.cpr_queue_commit_check() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
BEGIN
    INSERT INTO fbsflow.cpr_commit_checks DEFAULT VALUES;
    RETURN NULL;
END $$;
-- Replication fires only row triggers. The condition is true for the first row of a transaction alone.
CREATE TRIGGER cpr_check_at_commit AFTER INSERT OR UPDATE ON library.loaners FOR EACH ROW
WHEN (CASE WHEN current_setting('fbsflow.cpr_check_queued', true) = 'on' THEN false
           ELSE set_config('fbsflow.cpr_check_queued', 'on', true) = 'on' END)
EXECUTE FUNCTION fbsflow.cpr_queue_commit_check();

CREATE FUNCTION fbsflow.cpr_check_commit() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
DECLARE
    -- A protection that committed during this transaction may have been written some time before it.
    since CONSTANT timestamptz := now() - interval '1 hour';
BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtextextended('commit of loaners', 0));
    IF EXISTS (SELECT FROM fbsflow.cpr_unprotected_loaners(since)) THEN
        PERFORM fbsflow.cpr_protect_loaners(since, (now() AT TIME ZONE 'Europe/Copenhagen')::date);
    END IF;
    DELETE FROM fbsflow.cpr_commit_checks;
    PERFORM set_config('fbsflow.cpr_check_queued', 'off', true);
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER cpr_check_commit AFTER INSERT ON fbsflow.cpr_commit_checks
DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION fbsflow.cpr_check_commit();

ALTER TABLE fbsflow.cpr_commit_checks ENABLE ALWAYS TRIGGER cpr_check_commit;
ALTER TABLE library.loaners
    ENABLE ALWAYS TRIGGER cpr_keep_values,
    ENABLE ALWAYS TRIGGER cpr_remember_death,
    ENABLE ALWAYS TRIGGER cpr_remember_deaths,
    ENABLE ALWAYS TRIGGER cpr_check_at_commit;

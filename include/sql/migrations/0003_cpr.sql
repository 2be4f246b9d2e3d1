-- What CPR has told us, and the guards that keep the library system from undoing it.
ALTER TABLE library.loaners
    ADD foreign_address text,
    ADD cpr_name_as_of date,
    ADD cpr_address_as_of date,
    ADD cpr_municipality_as_of date,
    ADD cpr_status_as_of date,
    ADD cpr_looked_up_on date,
    ADD CONSTRAINT protected_loaner_has_no_address
        CHECK (NOT protected OR num_nonnulls(street, co_name, zip_code, city, foreign_address) = 0);
-- With room on its page, a changed loaner needs no new index entries, which are most of what a file costs.
ALTER TABLE library.loaners SET (fillfactor = 70);
COMMENT ON COLUMN library.loaners.foreign_address IS 'Written by fbsflow: the address abroad, up to five lines.';
COMMENT ON COLUMN library.loaners.cpr_name_as_of IS
    'Written by fbsflow: the day CPR gave the name. While it is set, only CPR changes the name.';
COMMENT ON COLUMN library.loaners.cpr_address_as_of IS 'Written by fbsflow: the same for the address.';
COMMENT ON COLUMN library.loaners.cpr_municipality_as_of IS 'Written by fbsflow: the same for the municipality.';
COMMENT ON COLUMN library.loaners.cpr_status_as_of IS 'Written by fbsflow: the same for status and birth date.';
COMMENT ON COLUMN library.loaners.cpr_looked_up_on IS 'Written by fbsflow: the day of the latest lookup.';

CREATE TABLE fbsflow.cpr_subscriptions (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    cpr text NOT NULL,
    subscribed boolean NOT NULL DEFAULT false,
    lookup_owed boolean NOT NULL DEFAULT true,
    refusals integer NOT NULL DEFAULT 0,
    task_subject text,
    PRIMARY KEY (cpr, agency)
);
COMMENT ON TABLE fbsflow.cpr_subscriptions IS 'The numbers that an agency subscribes to, or is about to.';
COMMENT ON COLUMN fbsflow.cpr_subscriptions.refusals IS 'Calls about this number that were refused in a row.';
COMMENT ON COLUMN fbsflow.cpr_subscriptions.task_subject IS 'The subject of the staff task about those refusals.';

CREATE TABLE fbsflow.cpr_removal_holds (
    agency text PRIMARY KEY REFERENCES library.agencies ON DELETE CASCADE,
    removals integer NOT NULL,
    approved boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE fbsflow.cpr_removal_holds IS 'A run that stopped to ask before ending this many subscriptions.';

CREATE TABLE fbsflow.cpr_files (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    digest text NOT NULL,
    source text NOT NULL,
    task_number text NOT NULL,
    produced_on date NOT NULL,
    previous_on date,
    applied_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (agency, digest, source)
);
COMMENT ON TABLE fbsflow.cpr_files IS 'The delta files applied to an agency. Their content is never stored.';
COMMENT ON COLUMN fbsflow.cpr_files.digest IS 'Of the records, whatever the encoding and line ends.';
COMMENT ON COLUMN fbsflow.cpr_files.source IS 'Name, size and time on the SFTP server; empty for a file from disk.';

CREATE TABLE fbsflow.cpr_lookups (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    loaner text NOT NULL,
    asked_by text NOT NULL,
    asked_at timestamptz NOT NULL DEFAULT now(),
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'done', 'failed')),
    outcome text NOT NULL DEFAULT ''
);
COMMENT ON TABLE fbsflow.cpr_lookups IS 'Lookups that a user has asked for, and how they went.';
CREATE UNIQUE INDEX ON fbsflow.cpr_lookups (agency, loaner, asked_by) WHERE state = 'waiting';

CREATE TABLE fbsflow.cpr_references (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    loaner text NOT NULL,
    UNIQUE (agency, loaner)
);
COMMENT ON TABLE fbsflow.cpr_references IS
    'Stand-ins, written ref-17, for loaner numbers that could be CPR numbers.';

CREATE TABLE fbsflow.cpr_former_numbers (
    former text PRIMARY KEY,
    current text NOT NULL
);
COMMENT ON TABLE fbsflow.cpr_former_numbers IS 'Numbers that CPR has replaced, each with the one in use now.';
CREATE INDEX ON fbsflow.cpr_former_numbers (current);

CREATE TABLE fbsflow.cpr_protections (
    cpr text PRIMARY KEY,
    active boolean NOT NULL,
    starts_on date,
    check_on date,
    as_of date NOT NULL,
    confirmed_at timestamptz,
    unused_since date
);
COMMENT ON TABLE fbsflow.cpr_protections IS 'Name and address protection. It follows the person across agencies.';
COMMENT ON COLUMN fbsflow.cpr_protections.starts_on IS 'When a protection that CPR has announced begins.';
COMMENT ON COLUMN fbsflow.cpr_protections.check_on IS 'When to ask CPR whether it has ended.';
COMMENT ON COLUMN fbsflow.cpr_protections.confirmed_at IS 'No answer asked for before this can end it.';
COMMENT ON COLUMN fbsflow.cpr_protections.unused_since IS 'Since when no loaner has had the number.';

CREATE VIEW fbsflow.cpr_protected_numbers AS
SELECT cpr FROM fbsflow.cpr_protections WHERE active
UNION ALL
SELECT f.former FROM fbsflow.cpr_former_numbers f JOIN fbsflow.cpr_protections p ON p.cpr = f.current
WHERE p.active;
COMMENT ON VIEW fbsflow.cpr_protected_numbers IS 'Every number, present or former, of a protected person.';

CREATE TABLE fbsflow.cpr_protected_loaners (
    agency text NOT NULL,
    loaner text NOT NULL,
    unused_since date,
    PRIMARY KEY (agency, loaner)
);
COMMENT ON TABLE fbsflow.cpr_protected_loaners IS
    'Loaners who stay protected until CPR says otherwise, also if they lose their CPR number or their row.';
COMMENT ON COLUMN fbsflow.cpr_protected_loaners.unused_since IS 'Since when there has been no such loaner.';

CREATE FUNCTION fbsflow.cpr_reference(of_agency text, number text) RETURNS text LANGUAGE plpgsql STRICT AS $$
BEGIN
    IF number !~ '(0?[1-9]|[12][0-9]|3[01])(0[1-9]|1[0-2])[0-9]{2}[- ]?[0-9]{4}|^ref-' THEN
        RETURN number;
    END IF;
    INSERT INTO fbsflow.cpr_references (agency, loaner) VALUES (of_agency, number) ON CONFLICT DO NOTHING;
    RETURN (SELECT 'ref-' || id FROM fbsflow.cpr_references WHERE (agency, loaner) = (of_agency, number));
END $$;

CREATE FUNCTION fbsflow.cpr_protected_change() RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT '{"protected": true, "street": null, "co_name": null, "zip_code": null, "city": null,
             "foreign_address": null}'::jsonb
$$;

-- The triggers run with the owner's rights, since the library system's role need not see this schema,
-- and ALWAYS, since replication passes ordinary triggers by.

CREATE FUNCTION fbsflow.cpr_keep_values() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
BEGIN
    IF NEW.cpr <> OLD.cpr
       AND EXISTS (SELECT FROM fbsflow.cpr_former_numbers WHERE (former, current) = (NEW.cpr, OLD.cpr)) THEN
        NEW.cpr := OLD.cpr;
    END IF;
    IF NEW.cpr IS DISTINCT FROM OLD.cpr OR NEW.deleted_on IS NOT NULL THEN
        -- Another person, or one whom the library is free to anonymise.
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
CREATE TRIGGER cpr_keep_values BEFORE UPDATE ON library.loaners FOR EACH ROW
WHEN (current_setting('fbsflow.cpr_writing', true) IS DISTINCT FROM 'on'
      AND coalesce(OLD.cpr_status_as_of, OLD.cpr_name_as_of, OLD.cpr_address_as_of, OLD.cpr_municipality_as_of)
          IS NOT NULL)
EXECUTE FUNCTION fbsflow.cpr_keep_values();

CREATE FUNCTION fbsflow.cpr_protect() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
BEGIN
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
-- Triggers fire in the order of their names, so these have the last word over cpr_keep_values.
CREATE TRIGGER cpr_protect_new BEFORE INSERT ON library.loaners FOR EACH ROW
EXECUTE FUNCTION fbsflow.cpr_protect();
CREATE TRIGGER cpr_protect_changed BEFORE UPDATE ON library.loaners FOR EACH ROW
WHEN (OLD.protected OR NEW.protected OR OLD.cpr IS DISTINCT FROM NEW.cpr OR OLD.number <> NEW.number)
EXECUTE FUNCTION fbsflow.cpr_protect();

-- Once a loaner is gone or is someone else, a later protection could not be traced to these rows of the feed.
CREATE FUNCTION fbsflow.cpr_forget_addresses() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog AS $$
DECLARE
    address CONSTANT text[] := '{street, co_name, zip_code, city, foreign_address}';
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        UPDATE library.changes SET data = data - address
        WHERE entity = 'loaner' AND jsonb_strip_nulls(data) ?| address;
    ELSE
        UPDATE library.changes SET data = data - address
        WHERE entity = 'loaner' AND jsonb_strip_nulls(data) ?| address AND (key, agency) = (OLD.number, OLD.agency);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER cpr_forget_changed AFTER UPDATE OF protected, cpr, agency, number ON library.loaners FOR EACH ROW
WHEN ((NEW.protected AND NOT OLD.protected)
      OR (current_setting('fbsflow.cpr_writing', true) IS DISTINCT FROM 'on'
          AND (OLD.cpr, OLD.agency, OLD.number) IS DISTINCT FROM (NEW.cpr, NEW.agency, NEW.number)))
EXECUTE FUNCTION fbsflow.cpr_forget_addresses();
CREATE TRIGGER cpr_forget_deleted AFTER DELETE ON library.loaners FOR EACH ROW
EXECUTE FUNCTION fbsflow.cpr_forget_addresses();
CREATE TRIGGER cpr_forget_all AFTER TRUNCATE ON library.loaners
EXECUTE FUNCTION fbsflow.cpr_forget_addresses();

-- It runs at the commit, which may now be the library system's.
ALTER FUNCTION fbsflow.publish_changes() SECURITY DEFINER SET search_path = pg_catalog;

ALTER TABLE library.loaners
    ENABLE ALWAYS TRIGGER cpr_keep_values,
    ENABLE ALWAYS TRIGGER cpr_protect_new,
    ENABLE ALWAYS TRIGGER cpr_protect_changed,
    ENABLE ALWAYS TRIGGER cpr_forget_changed,
    ENABLE ALWAYS TRIGGER cpr_forget_deleted,
    ENABLE ALWAYS TRIGGER cpr_forget_all;

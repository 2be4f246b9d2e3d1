-- An erased loaner stays erased, although the library system goes on sending the row.
CREATE TABLE fbsflow.erased_loaners (
    id bigint GENERATED ALWAYS AS IDENTITY,
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    number_checksum text NOT NULL,
    stand_in text NOT NULL,
    identity_checksums text[] NOT NULL,
    had_cpr boolean NOT NULL,
    by_retention boolean NOT NULL,
    erased_on date NOT NULL DEFAULT current_date,
    PRIMARY KEY (agency, number_checksum),
    UNIQUE (stand_in, agency)
);
COMMENT ON TABLE fbsflow.erased_loaners IS 'Enough to recognise an erased loaner''s row, so that it is not stored again.';
COMMENT ON COLUMN fbsflow.erased_loaners.stand_in IS
    'The number of the empty row that is left: the loaner''s own, or erased-17 if that was a CPR number.';
COMMENT ON COLUMN fbsflow.erased_loaners.identity_checksums IS
    'Of the name and the CPR numbers. 16 bits each: enough to tell another person, too few to find this one.';

CREATE FUNCTION fbsflow.erasure_checksum(agency text, value text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN encode(sha256(convert_to(agency || ' ' || value, 'UTF8')), 'hex');

CREATE FUNCTION fbsflow.erasure_identity(agency text, name text, VARIADIC numbers text[]) RETURNS text[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY(SELECT left(fbsflow.erasure_checksum(agency, lower(translate(value, ' -', ''))), 4)
             FROM unnest(nullif(name, '(erased)') || numbers) value WHERE value IS NOT NULL);

-- The number that an erased loaner has here, or NULL for any other loaner.
CREATE FUNCTION fbsflow.erased_as(of_agency text, number text) RETURNS text
LANGUAGE plpgsql STABLE STRICT SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    RETURN (SELECT stand_in FROM fbsflow.erased_loaners
            WHERE (agency, number_checksum) = (of_agency, fbsflow.erasure_checksum(of_agency, number)));
END $$;

-- Whether this row is the erased person again. It is not if the library has given the number to someone
-- else, or if a loaner whom retention erased is no longer deleted.
CREATE FUNCTION fbsflow.stays_erased(
    erased fbsflow.erased_loaners, name text, cpr text, replacement_cpr text, deleted_on date
) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN erased.by_retention THEN deleted_on IS NOT NULL
            ELSE name = '(erased)' OR erased.had_cpr AND coalesce(cpr, replacement_cpr) IS NULL
                 OR erased.identity_checksums && fbsflow.erasure_identity(erased.agency, name, cpr, replacement_cpr) END;

CREATE FUNCTION fbsflow.keep_loaner_erased() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    erased fbsflow.erased_loaners;
BEGIN
    -- Only the year of birth was kept, and an export need not have that column.
    IF OLD.name = '(erased)' AND NEW.birth_date = OLD.birth_date THEN
        NEW.birth_date := coalesce(library.birth_date_of(NEW.cpr), NEW.birth_date);
    END IF;
    IF NOT EXISTS (SELECT FROM fbsflow.erased_loaners WHERE agency = NEW.agency) THEN
        RETURN NEW;
    END IF;
    NEW.responsible := coalesce(fbsflow.erased_as(NEW.agency, NEW.responsible), NEW.responsible);
    SELECT * INTO erased FROM fbsflow.erased_loaners
    WHERE (agency, number_checksum) = (NEW.agency, fbsflow.erasure_checksum(NEW.agency, NEW.number));
    IF NOT FOUND THEN
        RETURN NEW;
    END IF;
    IF TG_OP = 'INSERT' AND EXISTS (SELECT FROM library.loaners WHERE (agency, number) = (NEW.agency, NEW.number)) THEN
        -- An upsert. It comes here again as an update, with all its columns.
        RETURN NEW;
    END IF;
    IF NOT fbsflow.stays_erased(erased, NEW.name, NEW.cpr, NEW.replacement_cpr, NEW.deleted_on) THEN
        DELETE FROM fbsflow.erased_loaners WHERE (agency, number_checksum) = (erased.agency, erased.number_checksum);
        -- The erasure set this day, and not the library.
        IF OLD.deleted_on = erased.erased_on THEN
            NEW.deleted_on := nullif(NEW.deleted_on, OLD.deleted_on);
        END IF;
        RETURN NEW;
    END IF;
    IF erased.stand_in <> NEW.number
       AND EXISTS (SELECT FROM library.loaners WHERE (agency, number) = (NEW.agency, erased.stand_in)) THEN
        RETURN NULL;
    END IF;
    NEW := fbsflow.without_identity(NEW, erased.stand_in, coalesce(NEW.deleted_on, OLD.deleted_on, erased.erased_on));
    RETURN CASE WHEN NEW IS DISTINCT FROM OLD THEN NEW END;
END $$;

-- What is left is what the statistics count by. A column that is added later is erased unless it is named here.
CREATE FUNCTION fbsflow.without_identity(loaner library.loaners, stand_in text, deleted_on date)
RETURNS library.loaners LANGUAGE plpgsql IMMUTABLE SET search_path = '' AS $$
DECLARE
    rest library.loaners;
BEGIN
    rest.agency := loaner.agency;
    rest.number := stand_in;
    rest.kind := loaner.kind;
    rest.name := '(erased)';
    rest.branch := loaner.branch;
    rest.birth_date := date_trunc('year', coalesce(loaner.birth_date, library.birth_date_of(loaner.cpr))::timestamp);
    rest.municipality_code := loaner.municipality_code;
    rest.borrower_group := loaner.borrower_group;
    rest.borrower_category := loaner.borrower_category;
    rest.deleted_on := deleted_on;
    rest.protected := false;
    RETURN rest;
END $$;

CREATE FUNCTION fbsflow.keep_history_erased() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    stand_in text;
BEGIN
    IF NOT EXISTS (SELECT FROM fbsflow.erased_loaners WHERE agency = NEW.agency) THEN
        RETURN NEW;
    END IF;
    IF TG_TABLE_NAME = 'reductions' THEN
        IF EXISTS (SELECT FROM library.balances b JOIN fbsflow.erased_loaners e ON (e.stand_in, e.agency) = (b.loaner, b.agency)
                   WHERE (b.agency, b.bill_number) = (NEW.agency, NEW.bill_number)) THEN
            NEW.reason := NULL;
        END IF;
        RETURN NEW;
    END IF;
    IF TG_TABLE_NAME = 'loans' THEN
        NEW.primary_loaner := coalesce(fbsflow.erased_as(NEW.agency, NEW.primary_loaner), NEW.primary_loaner);
    END IF;
    stand_in := fbsflow.erased_as(NEW.agency, NEW.loaner);
    IF stand_in IS NOT NULL THEN
        NEW.loaner := stand_in;
        IF TG_TABLE_NAME = 'balances' THEN
            NEW.text := NULL;
        ELSIF TG_TABLE_NAME = 'reservations' THEN
            NEW.note := NULL;
        ELSIF TG_TABLE_NAME = 'loaner_group_members' THEN
            RETURN NULL;
        END IF;
    END IF;
    RETURN NEW;
END $$;

-- Triggers fire in the order of their names, and these must come before any that copies a value elsewhere.
CREATE TRIGGER a_keep_new_erased BEFORE INSERT ON library.loaners FOR EACH ROW
EXECUTE FUNCTION fbsflow.keep_loaner_erased();
CREATE TRIGGER a_keep_erased BEFORE UPDATE ON library.loaners FOR EACH ROW
WHEN ('(erased)' IN (OLD.name, NEW.name)
      OR (OLD.number, OLD.responsible) IS DISTINCT FROM (NEW.number, NEW.responsible))
EXECUTE FUNCTION fbsflow.keep_loaner_erased();
-- A loan has no free text, so only a number that is long enough to be a CPR number needs the look-up.
CREATE TRIGGER a_keep_erased BEFORE INSERT OR UPDATE OF loaner, primary_loaner ON library.loans FOR EACH ROW
WHEN (octet_length(NEW.loaner) >= 9 OR octet_length(NEW.primary_loaner) >= 9)
EXECUTE FUNCTION fbsflow.keep_history_erased();
CREATE TRIGGER a_keep_erased BEFORE INSERT OR UPDATE OF loaner, text ON library.balances FOR EACH ROW
EXECUTE FUNCTION fbsflow.keep_history_erased();
CREATE TRIGGER a_keep_erased BEFORE INSERT OR UPDATE OF reason ON library.reductions FOR EACH ROW
WHEN (NEW.reason IS NOT NULL) EXECUTE FUNCTION fbsflow.keep_history_erased();
CREATE TRIGGER a_keep_erased BEFORE INSERT OR UPDATE OF loaner, note ON library.reservations FOR EACH ROW
EXECUTE FUNCTION fbsflow.keep_history_erased();
CREATE TRIGGER a_keep_erased BEFORE INSERT OR UPDATE OF loaner ON library.loaner_group_members FOR EACH ROW
EXECUTE FUNCTION fbsflow.keep_history_erased();

ALTER TABLE library.loaners ENABLE ALWAYS TRIGGER a_keep_new_erased, ENABLE ALWAYS TRIGGER a_keep_erased;
ALTER TABLE library.loans ENABLE ALWAYS TRIGGER a_keep_erased;
ALTER TABLE library.balances ENABLE ALWAYS TRIGGER a_keep_erased;
ALTER TABLE library.reductions ENABLE ALWAYS TRIGGER a_keep_erased;
ALTER TABLE library.reservations ENABLE ALWAYS TRIGGER a_keep_erased;
ALTER TABLE library.loaner_group_members ENABLE ALWAYS TRIGGER a_keep_erased;

CALL fbsflow.add_replica_cascades();

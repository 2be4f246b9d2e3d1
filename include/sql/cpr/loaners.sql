-- name: begin_writing
SET LOCAL work_mem = '64MB';
SET LOCAL fbsflow.cpr_writing = 'on';

-- name: end_writing
-- Also tells whether a protection was stored during this transaction.
SELECT EXISTS (SELECT FROM fbsflow.cpr_protections WHERE active AND changed_at >= now()),
       set_config('fbsflow.cpr_writing', 'off', true);

-- name: lock_agency
SELECT pg_advisory_xact_lock(hashtextextended('cpr loaners ' || %(agency)s, 0));

-- name: lock
SELECT count(*) FROM (
    SELECT FROM library.loaners WHERE agency = ANY (%(agencies)s) AND cpr = ANY (%(numbers)s)
    FOR NO KEY UPDATE NOWAIT
) locked;

-- name: lock_staged
SELECT count(*) FROM (
    SELECT FROM library.loaners l JOIN cpr_incoming USING (cpr) WHERE l.agency = ANY (%(agencies)s)
    FOR NO KEY UPDATE OF l NOWAIT
) locked;

-- name: known
SELECT n.cpr FROM unnest(%(numbers)s::text[]) n (cpr)
WHERE EXISTS (SELECT FROM library.loaners WHERE cpr = n.cpr OFFSET 0)
   OR EXISTS (SELECT FROM fbsflow.cpr_protections WHERE cpr = n.cpr OFFSET 0)
   OR EXISTS (SELECT FROM fbsflow.cpr_former_numbers WHERE former = n.cpr OFFSET 0)
   OR EXISTS (SELECT FROM fbsflow.cpr_former_numbers WHERE current = n.cpr OFFSET 0);

-- name: drop_overtaken
-- A file that was applied while a lookup was under way may be newer than the answer.
DELETE FROM cpr_incoming p USING library.loaners l, fbsflow.cpr_files f
WHERE l.cpr = p.cpr AND l.agency = ANY (%(agencies)s) AND f.agency = l.agency
  AND f.applied_at BETWEEN %(asked_at)s AND clock_timestamp()
  AND f.produced_on IN (l.cpr_status_as_of, l.cpr_name_as_of, l.cpr_address_as_of)
RETURNING p.cpr;

-- name: look_up_again
-- The lookup service gets a day's changes in the evening, so an answer just after midnight may lack them.
UPDATE fbsflow.cpr_subscriptions s SET lookup_owed = true
FROM cpr_incoming p JOIN library.loaners l USING (cpr)
WHERE (s.cpr, s.agency) = (l.cpr, l.agency) AND l.agency = ANY (%(agencies)s)
  AND l.cpr_looked_up_on = %(as_of)s::date + 1;

-- name: make_stage
CREATE TEMPORARY TABLE IF NOT EXISTS cpr_incoming (
    cpr text NOT NULL,
    status text,
    birth_date date,
    name text,
    has_address boolean NOT NULL,
    street text,
    co_name text,
    zip_code text,
    city text,
    foreign_address text,
    has_municipality boolean NOT NULL,
    municipality_code text
);
TRUNCATE cpr_incoming;

-- name: stage
COPY cpr_incoming FROM STDIN;

-- name: measure_stage
ANALYZE cpr_incoming (cpr);

-- name: clear_stage
TRUNCATE cpr_incoming;

-- name: update
-- A held departure keeps back the status and the address. A doubted name keeps back everything.
WITH waiting AS (
    SELECT agency, loaner AS number, bool_or(kind = 'cpr.other_name') AS doubted FROM fbsflow.holds
    WHERE agency = ANY (%(agencies)s) AND kind IN ('cpr.other_name', 'cpr.many_departures') AND state <> 'approved'
    GROUP BY agency, loaner
), matched AS (
    SELECT l.ctid AS place, l.agency, l.number, l.cpr, l.name AS old_name, l.birth_date AS old_birth_date,
           l.cpr_status AS old_status, l.street AS old_street, l.co_name AS old_co_name,
           l.zip_code AS old_zip_code, l.city AS old_city, l.country_code AS old_country_code,
           l.foreign_address AS old_foreign_address, l.municipality_code AS old_municipality_code,
           p.status, p.birth_date, p.name, p.street, p.co_name, p.zip_code, p.city, p.foreign_address,
           p.municipality_code,
           p.name IS NOT NULL AND w.doubted IS NOT TRUE
               AND (%(fresh)s OR coalesce(l.cpr_name_as_of <= %(as_of)s, true)) AS new_name,
           p.status IS NOT NULL AND w.number IS NULL
               AND (%(fresh)s OR coalesce(l.cpr_status_as_of <= %(as_of)s, true)) AS new_status,
           p.has_address AND NOT l.protected AND w.number IS NULL
               AND (%(fresh)s OR coalesce(l.cpr_address_as_of <= %(as_of)s, true)) AS new_address,
           p.has_municipality AND w.number IS NULL
               AND (%(fresh)s OR coalesce(l.cpr_municipality_as_of <= %(as_of)s, true)) AS new_municipality
    FROM cpr_incoming p JOIN library.loaners l USING (cpr)
    LEFT JOIN waiting w ON (w.agency, w.number) = (l.agency, l.number)
    WHERE l.agency = ANY (%(agencies)s) AND l.kind = 'person' AND coalesce(l.deleted_on > current_date, true)
), updated AS (
    UPDATE library.loaners l SET
        name = CASE WHEN new_name THEN m.name ELSE l.name END,
        cpr_status = CASE WHEN new_status THEN m.status ELSE l.cpr_status END,
        birth_date = CASE WHEN new_status THEN coalesce(m.birth_date, l.birth_date) ELSE l.birth_date END,
        street = CASE WHEN new_address THEN m.street ELSE l.street END,
        co_name = CASE WHEN new_address THEN m.co_name ELSE l.co_name END,
        zip_code = CASE WHEN new_address THEN m.zip_code ELSE l.zip_code END,
        city = CASE WHEN new_address THEN m.city ELSE l.city END,
        country_code = CASE WHEN NOT new_address OR l.country_code IS NULL THEN l.country_code
                            WHEN m.zip_code IS NOT NULL THEN 'DK'
                            ELSE nullif(l.country_code, 'DK') END,
        foreign_address = CASE WHEN new_address AND (m.foreign_address IS NOT NULL OR m.zip_code IS NOT NULL)
                               THEN nullif(m.foreign_address, '') ELSE l.foreign_address END,
        municipality_code = CASE WHEN new_municipality THEN m.municipality_code ELSE l.municipality_code END,
        cpr_name_as_of = CASE WHEN new_name THEN %(as_of)s ELSE l.cpr_name_as_of END,
        cpr_status_as_of = CASE WHEN new_status THEN %(as_of)s ELSE l.cpr_status_as_of END,
        cpr_address_as_of = CASE WHEN new_address THEN %(as_of)s ELSE l.cpr_address_as_of END,
        cpr_municipality_as_of = CASE WHEN new_municipality THEN %(as_of)s ELSE l.cpr_municipality_as_of END,
        cpr_looked_up_on = CASE WHEN %(fresh)s THEN %(as_of)s ELSE l.cpr_looked_up_on END
    FROM matched m
    WHERE l.ctid = m.place
    RETURNING l.agency, l.number, l.cpr, l.cpr_status, m.old_status,
        CASE WHEN l.name <> m.old_name THEN jsonb_build_object('name', l.name) ELSE '{}' END
        || CASE WHEN l.birth_date IS DISTINCT FROM m.old_birth_date
                THEN jsonb_build_object('birth_date', l.birth_date) ELSE '{}' END
        || CASE WHEN l.cpr_status IS DISTINCT FROM m.old_status
                THEN jsonb_build_object('cpr_status', l.cpr_status) ELSE '{}' END
        || CASE WHEN (l.street, l.co_name, l.zip_code, l.city)
                     IS DISTINCT FROM (m.old_street, m.old_co_name, m.old_zip_code, m.old_city)
                THEN jsonb_build_object('street', l.street, 'co_name', l.co_name, 'zip_code', l.zip_code,
                                        'city', l.city) ELSE '{}' END
        || CASE WHEN (l.country_code, l.foreign_address) IS DISTINCT FROM (m.old_country_code, m.old_foreign_address)
                THEN jsonb_build_object('country_code', l.country_code, 'foreign_address', l.foreign_address)
                ELSE '{}' END
        || CASE WHEN ltrim(l.municipality_code, '0') IS DISTINCT FROM ltrim(m.old_municipality_code, '0')
                THEN jsonb_build_object('municipality_code', l.municipality_code) ELSE '{}' END AS data
), announced AS (
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT agency, 'loaner', number, 'cpr.update', data FROM updated WHERE data <> '{}'
)
SELECT (SELECT count(*) FROM (SELECT DISTINCT cpr FROM updated) known) AS known,
       -- A first status of 01 (resident), with no other change, is not counted as an update.
       count(*) FILTER (WHERE data <> '{}' AND (old_status IS NOT NULL OR data <> '{"cpr_status": "01"}')) AS updated,
       coalesce(jsonb_agg(jsonb_build_array(agency, number, old_status, cpr_status)) FILTER (
           WHERE cpr_status IS DISTINCT FROM old_status AND (cpr_status IN ('30', '90') OR old_status >= '30')
       ), '[]') AS turns
FROM updated;

-- name: note_former_number
WITH reversed AS (
    DELETE FROM fbsflow.cpr_former_numbers WHERE former = %(current)s
), followed AS (
    UPDATE fbsflow.cpr_former_numbers SET current = %(current)s
    WHERE current = %(former)s AND former <> %(current)s
)
INSERT INTO fbsflow.cpr_former_numbers VALUES (%(former)s, %(current)s)
ON CONFLICT (former) DO UPDATE SET current = excluded.current;

-- name: to_renumber
SELECT l.agency, array_agg(l.number) AS numbers,
       (SELECT min(other.number) FROM library.loaners other
        WHERE (other.cpr, other.agency) = (%(current)s, l.agency)
          AND coalesce(other.deleted_on > current_date, true)) AS rival
FROM library.loaners l
WHERE l.cpr = %(former)s AND l.agency = ANY (%(agencies)s) AND l.kind = 'person'
  AND coalesce(l.deleted_on > current_date, true) AND (%(fresh)s OR coalesce(l.cpr_status_as_of <= %(as_of)s, true))
  AND NOT EXISTS (SELECT FROM fbsflow.doubted_loaners WHERE (agency, loaner) = (l.agency, l.number))
GROUP BY l.agency;

-- name: renumber
WITH changed AS (
    UPDATE library.loaners
    SET cpr = %(current)s, birth_date = library.birth_date_of(%(current)s), cpr_status = NULL,
        cpr_status_as_of = %(as_of)s, cpr_looked_up_on = NULL
    WHERE agency = %(agency)s AND number = ANY (%(numbers)s)
    RETURNING agency, number, cpr, birth_date
)
INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
SELECT agency, 'loaner', number, 'cpr.number', jsonb_build_object('cpr', cpr, 'birth_date', birth_date)
FROM changed;

-- name: forget_death
DELETE FROM fbsflow.cpr_deaths d USING library.loaners l
WHERE (l.agency, l.number) = (%(agency)s, %(number)s) AND d.agency = l.agency
  AND (d.cpr = l.cpr OR d.loaner = l.number);

-- name: open_business
SELECT (SELECT count(*) FROM library.loans
        WHERE (agency, loaner) = (%(agency)s, %(number)s) AND returned_at IS NULL) AS loans,
       (SELECT count(*) FROM library.balances_owed
        WHERE (agency, loaner) = (%(agency)s, %(number)s) AND owed > 0) AS balances;

-- name: get
SELECT l.number, l.kind, l.cpr, l.deleted_on, l.protected, l.cpr_status, l.name, l.birth_date,
       ltrim(l.municipality_code, '0') AS municipality_code,
       ARRAY[l.street, l.co_name, l.zip_code, l.city, l.foreign_address] AS address,
       library.birth_date_of(l.cpr) IS NOT NULL AND l.cpr IS DISTINCT FROM l.replacement_cpr AS real_cpr,
       EXISTS (SELECT FROM fbsflow.doubted_loaners WHERE (agency, loaner) = (l.agency, l.number)) AS doubted
FROM library.loaners l
WHERE l.agency = %(agency)s AND l.number = coalesce(
    (SELECT loaner FROM fbsflow.cpr_references WHERE agency = %(agency)s AND 'ref-' || id = %(number)s
        AND %(number)s LIKE 'ref-%%'),
    %(number)s);

-- The history of imports, and what it is used for. Names in braces are as in importing.sql.

-- name: record
INSERT INTO fbsflow.imports (agencies, source, stamp, imported_by, summary, wording)
VALUES (%(agencies)s, %(source)s, %(stamp)s, %(by)s, %(summary)s, %(wording)s) RETURNING id;

-- name: record_table
INSERT INTO fbsflow.imported_tables (agency, table_name, checksum, import_id, rows, newest)
VALUES (%(agency)s, %(table)s, %(checksum)s, %(id)s, %(rows)s, %(newest)s)
ON CONFLICT (agency, table_name, checksum) DO UPDATE SET import_id = excluded.import_id;

-- name: record_balances
INSERT INTO fbsflow.imported_balances (agency, bill_number, import_id)
SELECT agency, bill_number, {id} FROM {changes};

-- name: latest
SELECT id, at, agencies, source, imported_by, summary FROM fbsflow.imports
WHERE %(agency)s::text IS NULL OR %(agency)s = ANY (agencies) ORDER BY id DESC LIMIT %(limit)s;

-- name: forget_old
DELETE FROM fbsflow.imports WHERE at < now() - %(age)s;

-- name: forget_uploads
DELETE FROM fbsflow.import_uploads WHERE expires_at < now();

-- name: forget_tables
DELETE FROM fbsflow.imported_tables WHERE agency = %(agency)s AND table_name = ANY (%(tables)s);

-- name: earlier
-- The import that had this table's newest row, and the one that had these very rows unless it is the latest.
SELECT n.newest, n.rows, n.import_id,
       (SELECT import_id FROM fbsflow.imported_tables
        WHERE (agency, table_name, checksum) = (%(agency)s, %(table)s, %(checksum)s) AND import_id < n.latest) AS repeats,
       n.latest
FROM (SELECT *, max(import_id) OVER () AS latest FROM fbsflow.imported_tables
      WHERE (agency, table_name) = (%(agency)s, %(table)s) ORDER BY newest DESC NULLS LAST, import_id DESC LIMIT 1) n;

-- name: changes_of_agency
SELECT count(*) FILTER (WHERE _is_new) AS new, count(*) FILTER (WHERE NOT _is_new) AS differing
FROM {changes} WHERE {scope} = {agency};

-- name: last_stamp
SELECT id, stamp FROM fbsflow.imports WHERE source = %(source)s ORDER BY id DESC LIMIT 1;

-- name: remember_loaners
CREATE TEMPORARY TABLE loaners_before ON COMMIT DROP AS
SELECT agency, number, deleted_on, cpr, email, responsible FROM library.loaners
WHERE agency = ANY ({agencies}::text[]);

-- name: changed_loaners
-- A new day of deletion counts although it is in the future, since nobody is asked when that day comes.
SELECT b.agency, count(*) AS stored, count(*) FILTER (WHERE NOT was) AS living,
       count(*) FILTER (WHERE NOT was AND (is_now OR b.deleted_on IS NULL AND l.deleted_on IS NOT NULL)) AS deleted,
       count(*) FILTER (WHERE was AND NOT is_now) AS revived,
       count(*) FILTER (WHERE b.cpr <> coalesce(l.cpr, '')) AS cpr,
       count(*) FILTER (WHERE lower(b.email) <> lower(coalesce(l.email, ''))) AS email,
       count(*) FILTER (WHERE b.responsible <> coalesce(l.responsible, '')) AS responsible,
       count(b.cpr) AS with_cpr, count(b.email) AS with_email, count(b.responsible) AS with_responsible
FROM pg_temp.loaners_before b JOIN library.loaners l USING (agency, number),
LATERAL (SELECT coalesce(b.deleted_on <= {today}, false) AS was, coalesce(l.deleted_on <= {today}, false) AS is_now) d
WHERE l.agency = ANY ({agencies}::text[])
GROUP BY b.agency ORDER BY b.agency;

-- name: forget_loaners
DROP TABLE pg_temp.loaners_before;

-- name: delete_absent
WITH deleted AS (
    UPDATE library.loaners t SET deleted_on = {today}
    WHERE agency = ANY ({agencies}::text[]) AND (deleted_on IS NULL OR deleted_on > {today})
      AND NOT EXISTS (SELECT FROM {stage} s WHERE (s.agency, s.number) = (t.agency, t.number))
    RETURNING agency, number
)
INSERT INTO fbsflow.absent_loaners (agency, loaner, since) SELECT agency, number, {today} FROM deleted
ON CONFLICT (agency, loaner) DO UPDATE SET since = excluded.since;

-- name: revive_present
-- A file that has the column deleted_on has already said whether they are deleted.
WITH back AS (
    DELETE FROM fbsflow.absent_loaners a USING {stage} s WHERE (a.agency, a.loaner) = (s.agency, s.number)
    RETURNING a.*
)
UPDATE library.loaners t SET deleted_on = NULL FROM back
WHERE {lacks_column} AND (t.agency, t.number, t.deleted_on) = (back.agency, back.loaner, back.since);

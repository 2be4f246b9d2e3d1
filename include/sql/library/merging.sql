-- Names in braces are filled in by `_merging.py`. The rows from `first` to `last` are those of one section.
-- `rows` is the table that has them: the stage, or a table of its own for a section that extends.

-- name: analyze
ANALYZE {rows} (_line, {key});

-- name: keep_first
DELETE FROM {rows} WHERE ctid IN (
    SELECT ctid FROM (
        SELECT ctid, _line, row_number() OVER (PARTITION BY {key} ORDER BY _line) AS place
        FROM {rows} WHERE _line <= {last}
    ) s WHERE place > 1 AND _line >= {first}
);

-- name: keep_last
DELETE FROM {rows} WHERE ctid IN (
    SELECT ctid FROM (
        SELECT ctid, max(_line) OVER (PARTITION BY {key}) AS winner, _line FROM {rows} WHERE _line <= {last}
    ) s WHERE _line < winner AND winner >= {first}
);

-- name: has_unique_keys
SELECT count(DISTINCT {key_hash}) = count(*) FROM {stage};

-- name: drop_repeated
-- The hashes are compared first, as in `duplicates` in importing.sql.
WITH repeated AS (
    SELECT {key}, min(_line) AS first_line FROM {rows}
    WHERE (SELECT count(DISTINCT {key_hash}) < count(*) FROM {rows})
    GROUP BY {key} HAVING count(*) > 1
), dropped AS (
    DELETE FROM {rows} s USING repeated e WHERE ({s_key}) = ({e_key}) AND s._line > e.first_line RETURNING s._line
)
SELECT _line FROM dropped ORDER BY _line;

-- name: extend
CREATE TEMPORARY TABLE rewritten ON COMMIT DROP AS
SELECT coalesce(s._line, e._line) AS _line, {values} FROM {stage} s FULL JOIN {rows} e ON ({s_key}) = ({e_key});
DROP TABLE {rows};

-- name: replace
-- Rows are written again instead of updated. An UPDATE would triple the table's size, and PostgreSQL does not
-- let the transaction that has updated a table use a later index on it, as `index_changes` makes.
DROP TABLE {rows};
ALTER TABLE pg_temp.rewritten RENAME TO {rows_name};

-- name: count_rows
SELECT count(*) FROM {rows} WHERE _line >= {first};

-- name: drop_unknown
WITH dropped AS (
    DELETE FROM {stage} s WHERE _line BETWEEN {first} AND {last}
    AND NOT EXISTS (SELECT FROM {table} t WHERE ({t_key}) = ({s_key}) OFFSET 0) RETURNING _line
)
SELECT _line FROM dropped ORDER BY _line;

-- name: fill_from_stored
-- As with a file that lacks a column, the stored value stays.
UPDATE {stage} s SET ({columns}) = ROW({values}) FROM {table} t
WHERE s._line BETWEEN {first} AND {last} AND ({t_key}) = ({s_key});

-- name: lines_without
SELECT _line FROM {stage} WHERE _line BETWEEN {first} AND {last} AND {column} IS NULL ORDER BY _line;

-- name: staged_loans
SELECT agency, item_number, loaned_at, id FROM {loans} WHERE item_number IS NOT NULL AND loaned_at IS NOT NULL

-- name: no_staged_loans
SELECT agency, item_number, loaned_at, id FROM library.loans WHERE false

-- name: stored_loans
SELECT agency, item_number, loaned_at, id, returned_at FROM library.loans
WHERE agency = ANY ({agencies}::text[]) AND (agency, item_number) IN (
    SELECT agency, split_part({column}, {mark}, 1) FROM {rows} WHERE _line BETWEEN {first} AND {last})

-- name: find_loans
-- An event belongs to the last loan of its item that began by then, and gets the mark if there is none.
-- A staged loan replaces the stored one with its id. `loan_times` stays for the next table that looks for loans.
-- Here and below, the hash is only there because it is faster to compare than the text.
CREATE TEMPORARY TABLE IF NOT EXISTS loan_times ON COMMIT DROP AS {staged_loans};
CREATE INDEX IF NOT EXISTS loan_times_by_item ON pg_temp.loan_times (hashtext(item_number), loaned_at, id);
-- The planner knows little of these rows, and might compare each with every other, or sort them for each event.
SET LOCAL enable_nestloop = off;
INSERT INTO pg_temp.loan_times SELECT agency, item_number, loaned_at, id FROM ({stored_loans}) t
WHERE NOT EXISTS (SELECT FROM pg_temp.loan_times s WHERE (s.agency, s.id) = (t.agency, t.id));
SET LOCAL enable_nestloop = on;
SET LOCAL enable_sort = off;
CREATE TEMPORARY TABLE rewritten ON COMMIT DROP AS
SELECT _line, {others}, CASE WHEN _line NOT BETWEEN {first} AND {last} OR {column} IS NULL THEN {column} ELSE coalesce((
    SELECT l.id FROM pg_temp.loan_times l
    WHERE hashtext(l.item_number) = hashtext(split_part(e.{column}, {mark}, 1))
      AND (l.agency, l.item_number) = (e.agency, split_part(e.{column}, {mark}, 1))
      AND l.loaned_at <= split_part(e.{column}, {mark}, 2)::timestamptz
    ORDER BY l.loaned_at DESC, l.id DESC LIMIT 1), {mark}) END AS {column}
FROM {rows} e;
SET LOCAL enable_sort = on;

-- name: drop_loan_times
DROP TABLE pg_temp.loan_times;

-- name: find_returned_loans
-- A return ends the loan just before it, unless that has ended, so only the first return counts.
-- Otherwise it ends a loan at the very same time, unless a later return does.
-- In `timeline`, a loan has `_id` and `_ended`, and a return has `_back`. A corrected loan keeps its stored
-- return only if that still fits it.
SET LOCAL enable_nestloop = off;
-- This sort is faster in small runs, which fit in the processor's cache.
SET LOCAL work_mem = '8MB';
CREATE TEMPORARY TABLE rewritten ON COMMIT DROP AS
SELECT agency, CASE WHEN _item IS NOT NULL THEN coalesce(_loan, {mark}) END AS id, {carried} FROM (
    SELECT *, CASE
        WHEN lag(_ended) OVER w >= _at THEN lag(_id) OVER w
        WHEN lead(_at) OVER w = _at AND (lead(_ended) OVER w >= lead(_back, 2) OVER w) IS NOT TRUE THEN lead(_id) OVER w
        END AS _loan
    FROM (
        SELECT hashtext(_item) AS _hash, _at, _item, agency, _id, _ended, CASE WHEN _id IS NULL THEN _at END AS _back, {carried}
        FROM (
            SELECT agency, split_part(id, {mark}, 1) COLLATE "C" AS _item, split_part(id, {mark}, 2)::timestamptz AS _at,
                   NULL AS _id, NULL::timestamptz AS _ended, {carried}
            FROM {rows}
            UNION ALL
            SELECT agency, coalesce(s.item_number, t.item_number), coalesce(s.loaned_at, t.loaned_at), id,
                   CASE WHEN t.returned_at IS NULL OR s.item_number <> t.item_number OR s.loaned_at > t.returned_at
                        THEN 'infinity' ELSE t.returned_at END, {nulls}
            FROM ({staged_loans}) s FULL JOIN ({stored_loans}) t USING (agency, id)
        ) returns_and_loans
    ) timeline
    WINDOW w AS (PARTITION BY _hash, _item, agency ORDER BY _at, _id NULLS FIRST, _line ROWS CURRENT ROW)
) pairs WHERE _line IS NOT NULL;
-- As `begin` in importing.sql has it.
SET LOCAL work_mem = '32MB';
SET LOCAL enable_nestloop = on;

-- name: drop_without_loan
WITH dropped AS (
    DELETE FROM {rows} WHERE {column} = {mark} RETURNING _line
)
SELECT _line FROM dropped ORDER BY _line;

-- name: birth_dates_by_cpr
WITH fixed AS (
    UPDATE {stage} SET birth_date = library.birth_date_of(cpr)
    WHERE birth_date <> library.birth_date_of(cpr) RETURNING _line
)
SELECT _line FROM fixed ORDER BY _line;

-- name: birth_dates_by_stored_cpr
WITH fixed AS (
    UPDATE {stage} s SET birth_date = library.birth_date_of(t.cpr) FROM {table} t
    WHERE ({t_key}) = ({s_key}) AND s.birth_date <> library.birth_date_of(t.cpr) RETURNING _line
)
SELECT _line FROM fixed ORDER BY _line;

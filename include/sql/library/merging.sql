-- Names in braces are filled in by `_merging.py`. The rows from `first` to `last` are those of one section.

-- name: analyze
ANALYZE {stage} (_line, {key});

-- name: keep_first
DELETE FROM {stage} WHERE ctid IN (
    SELECT ctid FROM (
        SELECT ctid, _line, row_number() OVER (PARTITION BY {key} ORDER BY _line) AS place
        FROM {stage} WHERE _line BETWEEN {since} AND {last}
    ) s WHERE place > 1 AND _line >= {first}
);

-- name: keep_last
DELETE FROM {stage} WHERE ctid IN (
    SELECT ctid FROM (
        SELECT ctid, max(_line) OVER (PARTITION BY {key}) AS winner, _line
        FROM {stage} WHERE _line BETWEEN {since} AND {last}
    ) s WHERE _line < winner AND winner >= {first}
);

-- name: drop_repeated
-- The hashes are compared first, as in `duplicates` in importing.sql.
WITH repeated AS (
    SELECT {key}, min(_line) AS first_line FROM {stage}
    WHERE _line BETWEEN {first} AND {last}
      AND (SELECT count(DISTINCT {key_hash}) < count(*) FROM {stage} WHERE _line BETWEEN {first} AND {last})
    GROUP BY {key} HAVING count(*) > 1
), dropped AS (
    DELETE FROM {stage} s USING repeated e
    WHERE ({s_key}) = ({e_key}) AND s._line > e.first_line AND s._line <= {last} RETURNING s._line
)
SELECT _line FROM dropped ORDER BY _line;

-- name: extend
-- The stage is written again, since an UPDATE would triple its size and shuffle its rows.
CREATE TEMPORARY TABLE extended ON COMMIT DROP AS
SELECT coalesce(s._line, e._line) AS _line, {values}
FROM (SELECT * FROM {stage} WHERE _line < {first}) s
FULL JOIN (SELECT * FROM {rows} WHERE _line BETWEEN {first} AND {last}) e ON ({s_key}) = ({e_key})
UNION ALL SELECT * FROM {stage} WHERE _line > {last}
ORDER BY _line;
DROP TABLE {stage};
ALTER TABLE pg_temp.extended RENAME TO {stage_name};

-- name: count_rows
SELECT count(*) FROM {stage} WHERE _line BETWEEN {first} AND {last};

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
SELECT {distinct} agency, item_number, loaned_at, id FROM {loans} WHERE id NOT LIKE '%' || {mark} || '%'

-- name: no_staged_loans
SELECT agency, item_number, loaned_at, id FROM library.loans WHERE false

-- name: find_loans
-- Copies a section's rows, each with its loan's id, or with the mark if it has no loan.
-- No nested loops, since the planner knows little of these rows and might compare each with every other.
SET LOCAL enable_nestloop = off;
CREATE TEMPORARY TABLE {found} ON COMMIT DROP AS
WITH events AS NOT MATERIALIZED (
    SELECT agency, split_part({column}, {mark}, 1) COLLATE "C" AS _item,
           split_part({column}, {mark}, 2)::timestamptz AS _at, NULL AS _id, NULL::timestamptz AS _ended, {carried}
    FROM {stage} WHERE _line BETWEEN {first} AND {last}
), stored AS (
    SELECT agency, item_number, loaned_at, id, returned_at FROM library.loans
    WHERE agency = ANY ({agencies}::text[]) AND (agency, item_number) IN (SELECT agency, _item COLLATE "default" FROM events)
), staged AS ({staged_loans})
SELECT agency, CASE WHEN _item IS NOT NULL THEN coalesce(_loan, {mark}) END AS {column}, {carried}
FROM ({pairs}) pairs WHERE _line IS NOT NULL;
SET LOCAL enable_nestloop = on;

-- name: loans_of_events
-- Here and below, the hash is only there because it sorts faster than the text.
-- An event belongs to its item's latest loan. `timeline` has the loans, which have an `_id`, and the events.
SELECT *, max(_id) OVER (PARTITION BY hashtext(_item), _item, agency, _loans) AS _loan FROM (
    SELECT *, count(_id) OVER (PARTITION BY hashtext(_item), _item, agency ORDER BY _at) AS _loans FROM (
        SELECT * FROM events
        UNION ALL SELECT *, {nulls} FROM stored
        UNION ALL SELECT *, NULL, {nulls} FROM staged
        WHERE (agency, item_number) IN (SELECT agency, _item COLLATE "default" FROM events)
    ) timeline
) numbered

-- name: loans_of_returns
-- A return ends the loan just before it, unless that has ended, so only the first return counts.
-- Otherwise it ends a loan at the very same time, unless a later return does.
SELECT *, CASE
    WHEN lag(_id) OVER w IS NOT NULL AND coalesce(lag(_ended) OVER w >= _at, true) THEN lag(_id) OVER w
    WHEN lead(_at) OVER w = _at AND (lead(_line, 2) OVER w IS NULL OR lead(_ended) OVER w < lead(_at, 2) OVER w)
    THEN lead(_id) OVER w END AS _loan
FROM (
    SELECT * FROM events
    UNION ALL SELECT *, {nulls} FROM stored
    UNION ALL SELECT *, NULL, {nulls} FROM staged s WHERE NOT EXISTS (
        SELECT FROM stored t WHERE (t.agency, t.item_number, t.loaned_at, t.id) = (s.agency, s.item_number, s.loaned_at, s.id))
) timeline
WINDOW w AS (PARTITION BY hashtext(_item), _item, agency ORDER BY _at, _id NULLS FIRST, _line)

-- name: put_back
DELETE FROM {stage} WHERE _line BETWEEN {first} AND {last};
INSERT INTO {stage} ({columns}) SELECT {columns} FROM {found} ORDER BY _line;

-- name: drop_found
DROP TABLE {found};

-- name: drop_without_loan
WITH dropped AS (
    DELETE FROM {stage} WHERE _line BETWEEN {first} AND {last} AND strpos({column}, {mark}) > 0 RETURNING _line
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

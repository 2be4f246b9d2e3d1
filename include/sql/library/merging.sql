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
WITH repeated AS (
    SELECT {key}, min(_line) AS first_line FROM {stage}
    WHERE _line BETWEEN {first} AND {last} GROUP BY {key} HAVING count(*) > 1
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
FULL JOIN (SELECT * FROM {stage} WHERE _line BETWEEN {first} AND {last}) e ON ({s_key}) = ({e_key})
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
-- No nested loops, since the planner knows little of these rows and might compare each with every other.
SET LOCAL enable_nestloop = off;
CREATE TEMPORARY TABLE found_loans ON COMMIT DROP AS
WITH events AS NOT MATERIALIZED (
    SELECT ctid AS place, _line, agency, split_part({column}, {mark}, 1) AS item,
           split_part({column}, {mark}, 2)::timestamptz AS at
    FROM {stage} WHERE _line BETWEEN {first} AND {last} AND {column} IS NOT NULL
), stored AS (
    SELECT agency, item_number, loaned_at, id, returned_at FROM library.loans
    WHERE agency = ANY ({agencies}::text[]) AND (agency, item_number) IN (SELECT agency, item FROM events)
), staged AS ({staged_loans})
SELECT place, id FROM ({pairs}) pairs WHERE (place, id) IS NOT NULL ORDER BY place;
SET LOCAL enable_nestloop = on;
-- In the order of the stage's pages, since a temporary table has few buffers.
SET LOCAL enable_hashjoin = off;
SET LOCAL enable_mergejoin = off;
UPDATE {stage} s SET {column} = found.id FROM pg_temp.found_loans found WHERE s.ctid = found.place;
SET LOCAL enable_hashjoin = on;
SET LOCAL enable_mergejoin = on;
DROP TABLE pg_temp.found_loans;

-- name: loans_of_events
-- Here and below, the hash is only there because it sorts faster than the text.
-- An event belongs to its item's latest loan. `timeline` has the loans, which have an id, and the events.
SELECT place, max(id) OVER (PARTITION BY hashtext(item), item, agency, loan) AS id FROM (
    SELECT place, item, agency, id, count(id) OVER (PARTITION BY hashtext(item), item, agency ORDER BY at) AS loan FROM (
        SELECT agency, item_number COLLATE "C" AS item, loaned_at AS at, id, NULL::tid AS place FROM stored
        UNION ALL SELECT *, NULL FROM staged WHERE (agency, item_number) IN (SELECT agency, item FROM events)
        UNION ALL SELECT agency, item, at, NULL, place FROM events
    ) timeline
) numbered

-- name: loans_of_returns
-- A return ends the loan just before it, unless that has ended, so only the first return counts.
-- Otherwise it ends a loan at the very same time, unless a later return does.
SELECT place, CASE
    WHEN lag(id) OVER w IS NOT NULL AND coalesce(lag(returned_at) OVER w >= at, true) THEN lag(id) OVER w
    WHEN lead(at) OVER w = at AND (lead(_line, 2) OVER w IS NULL OR lead(returned_at) OVER w < lead(at, 2) OVER w)
    THEN lead(id) OVER w END AS id
FROM (
    SELECT agency, item_number COLLATE "C" AS item, loaned_at AS at, id, returned_at,
           NULL::bigint AS _line, NULL::tid AS place
    FROM stored
    UNION ALL SELECT *, NULL, NULL, NULL FROM staged s WHERE NOT EXISTS (
        SELECT FROM stored t WHERE (t.agency, t.item_number, t.loaned_at, t.id) = (s.agency, s.item_number, s.loaned_at, s.id))
    UNION ALL SELECT agency, item, at, NULL, NULL, _line, place FROM events
) timeline
WINDOW w AS (PARTITION BY hashtext(item), item, agency ORDER BY at, id NULLS FIRST, _line)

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

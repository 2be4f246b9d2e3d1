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
WITH dropped AS (
    DELETE FROM {stage} WHERE ctid IN (
        SELECT ctid FROM (
            SELECT ctid, row_number() OVER (PARTITION BY {key} ORDER BY _line) AS place
            FROM {stage} WHERE _line BETWEEN {first} AND {last} AND ({key}) IS NOT NULL
        ) s WHERE place > 1
    ) RETURNING _line
)
SELECT _line FROM dropped ORDER BY _line;

-- name: extend
WITH used AS (
    UPDATE {stage} s SET ({columns}) = ROW({values}) FROM {stage} e
    WHERE e._line BETWEEN {first} AND {last} AND s._line < {first} AND ({s_key}) = ({e_key})
    RETURNING e._line
)
DELETE FROM {stage} WHERE _line IN (SELECT _line FROM used);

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
UNION ALL SELECT agency, item_number, loaned_at, id, NULL FROM {loans} WHERE strpos(id, {mark}) = 0

-- name: find_loans
-- `timeline` has the loans, which have an id, and the events, which have a line.
WITH events AS (
    SELECT _line, agency, split_part({column}, {mark}, 1) AS item, split_part({column}, {mark}, 2)::timestamptz AS at
    FROM {stage} WHERE _line BETWEEN {first} AND {last} AND {column} IS NOT NULL
), timeline AS (
    SELECT agency, item, at, id, max(returned_at) AS returned_at, NULL::bigint AS _line FROM (
        SELECT agency, item_number AS item, loaned_at AS at, id, returned_at FROM library.loans
        WHERE (agency, item_number) IN (SELECT agency, item FROM events)
        {staged_loans}
    ) l GROUP BY agency, item, at, id
    UNION ALL SELECT agency, item, at, NULL, NULL, _line FROM events
)
UPDATE {stage} s SET {column} = found.id FROM ({pairs}) found WHERE s._line = found._line AND found.id IS NOT NULL;

-- name: loans_of_events
-- An event belongs to its item's latest loan.
SELECT _line, max(id) OVER (PARTITION BY item, agency, loan) AS id FROM (
    SELECT _line, item, agency, id, count(id) OVER (PARTITION BY item, agency ORDER BY at) AS loan FROM timeline
) numbered

-- name: loans_of_returns
-- A return ends the loan just before it, unless that has ended, so only the first return counts.
-- Otherwise it ends a loan at the very same time, unless a later return does.
SELECT _line, CASE
    WHEN lag(id) OVER w IS NOT NULL AND coalesce(lag(returned_at) OVER w >= at, true) THEN lag(id) OVER w
    WHEN lead(at) OVER w = at AND (lead(_line, 2) OVER w IS NULL OR lead(returned_at) OVER w < lead(at, 2) OVER w)
    THEN lead(id) OVER w END AS id
FROM timeline WINDOW w AS (PARTITION BY item, agency ORDER BY at, id NULLS FIRST, _line)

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

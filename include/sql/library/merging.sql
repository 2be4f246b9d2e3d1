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

-- name: staged_loans
UNION SELECT agency, item_number, loaned_at, id, NULL FROM {loans} WHERE strpos(id, {mark}) = 0

-- name: find_loans
-- Puts each item's loans and events in order of time, so that an event follows the loan that it belongs to.
-- A return at the very time of a loan ends the loan before, unless that has ended. Only the first return counts.
WITH events AS (
    SELECT _line, agency, split_part({column}, {mark}, 1) AS item, split_part({column}, {mark}, 2)::timestamptz AS at
    FROM {stage} WHERE _line BETWEEN {first} AND {last} AND {column} IS NOT NULL
), loans AS (
    SELECT agency, item, at, id, max(returned_at) AS returned_at FROM (
        SELECT agency, item_number AS item, loaned_at AS at, id, returned_at FROM library.loans
        WHERE (agency, item_number) IN (SELECT agency, item FROM events)
        {staged_loans}
    ) l GROUP BY agency, item, at, id
), numbered AS (
    SELECT *, count(id) OVER (PARTITION BY agency, item ORDER BY at, (id IS NULL) <> {is_return}, id, _line) AS loan
    FROM (
        SELECT agency, item, at, id, returned_at, NULL::bigint AS _line FROM loans
        UNION ALL SELECT agency, item, at, NULL, NULL, _line FROM events
    ) every
), paired AS (
    SELECT _line, agency, item, at, max(id) OVER same_loan AS id, max(returned_at) OVER same_loan AS returned_at,
           min(ARRAY[extract(epoch FROM at), _line]) FILTER (WHERE _line IS NOT NULL) OVER same_loan AS earliest
    FROM numbered WINDOW same_loan AS (PARTITION BY agency, item, loan)
), running AS (
    SELECT _line, agency, item, at,
           CASE WHEN NOT {is_return} OR _line = earliest[2] AND coalesce(returned_at >= at, true) THEN id END AS id
    FROM paired WHERE _line IS NOT NULL
), found AS (
    SELECT DISTINCT ON (coalesce(r.id, l.id), r.agency, CASE WHEN NOT {is_return} THEN r._line END)
           r._line, coalesce(r.id, l.id) AS id
    FROM running r LEFT JOIN loans l ON r.id IS NULL AND (l.agency, l.item, l.at) = (r.agency, r.item, r.at)
    WHERE coalesce(r.id, l.id) IS NOT NULL
    ORDER BY coalesce(r.id, l.id), r.agency, CASE WHEN NOT {is_return} THEN r._line END, r.id IS NULL, r._line
)
UPDATE {stage} s SET {column} = found.id FROM found WHERE s._line = found._line;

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

-- Names in braces are filled in from the catalog. `s` is a file's rows and `t` the library's table.

-- name: begin
SET LOCAL work_mem = '32MB';
-- Planned for a new agency, which seems to have no rows, a foreign key check may take the wrong index.
SET LOCAL plan_cache_mode = force_generic_plan;

-- name: create_stage
CREATE TEMPORARY TABLE {stage} (_line bigint NOT NULL, {definitions}) ON COMMIT DROP;

-- name: copy
COPY {stage} FROM STDIN (NULL '');

-- name: compare
CREATE INDEX ON {stage} (_line);
ANALYZE {stage} (_line, {key});
CREATE TEMPORARY TABLE {known} ON COMMIT DROP AS
SELECT s._line, {differs} AS differs FROM {stage} s JOIN {table} t USING ({key});
CREATE INDEX ON {known} (_line);
ANALYZE {known};

-- name: differs_as_text
-- The library system may have stored blanks that reading a file takes off.
({new} IS DISTINCT FROM {old} AND {new} IS DISTINCT FROM
    nullif(normalize(regexp_replace(btrim({old}, {blanks}), '\r\n?', E'\n', 'g')), ''))

-- name: count_known
SELECT count(*) AS known, count(*) FILTER (WHERE differs) AS differing FROM {known};

-- name: duplicates
SELECT _line, count(*) OVER () AS total, first_line
FROM {stage}
JOIN (SELECT {key}, min(_line) AS first_line FROM {stage} GROUP BY {key} HAVING count(*) > 1) d USING ({key})
WHERE _line > first_line ORDER BY _line LIMIT {limit};

-- name: lines_where
SELECT _line, count(*) OVER () AS total FROM {stage} s WHERE {condition} ORDER BY _line LIMIT {limit};

-- name: is_new
NOT EXISTS (SELECT FROM {known} k WHERE k._line = s._line)

-- name: has_twin
-- A new row, where a stored one that the file lacks has the same amount and, but for leading zeros, id.
-- As one array, so that no plan joins on the agency alone.
s._line IN (
    SELECT s._line FROM {stage} s
    JOIN {table} t
      ON ARRAY[t.agency, t.amount::text, ltrim(t.{id}, '0')] = ARRAY[s.agency, s.amount::text, ltrim(s.{id}, '0')]
    WHERE t.{id} <> s.{id}
      AND NOT EXISTS (SELECT FROM {known} k WHERE k._line = s._line)
      AND NOT EXISTS (SELECT FROM {stage} own WHERE own.agency = t.agency AND own.{id} = t.{id})
)

-- name: is_dangling
-- Each value that the folder lacks is looked up once; OFFSET keeps that a look-up by index.
({columns}) IN (
    SELECT * FROM (SELECT {columns} FROM {stage} s WHERE ({columns}) IS NOT NULL EXCEPT {in_folder}) s
    WHERE NOT EXISTS (SELECT FROM {parent} p WHERE ({parent_columns}) = ({columns}) OFFSET 0)
)

-- name: in_folder
SELECT {parent_columns} FROM {parent} p WHERE {is_staged}

-- name: allow_nested_loops
SET LOCAL enable_nestloop = {allowed};

-- name: insert
INSERT INTO {table} ({columns})
SELECT {values} FROM {stage} s
WHERE _line BETWEEN {first} AND {last}
  AND NOT EXISTS (SELECT FROM {known} k WHERE k._line = s._line AND k._line BETWEEN {first} AND {last});

-- name: update
-- A trigger may put a stored value back, so a row counts as updated only if it came out different.
WITH written AS (
    UPDATE {table} t SET ({columns}) = ROW({values})
    FROM {known} k JOIN {stage} s USING (_line) JOIN {table} earlier USING ({key})
    WHERE k.differs AND k._line BETWEEN {first} AND {last} AND s._line BETWEEN {first} AND {last}
      AND ({stored_key}) = ({staged_key})
    RETURNING ({after}) IS DISTINCT FROM ({before}) AS changed
)
SELECT count(*) FROM written WHERE changed;

-- name: defer
SET CONSTRAINTS {constraint} DEFERRED;

-- name: analyze
ANALYZE {table};

-- name: drop
DROP TABLE {stage}, {known};

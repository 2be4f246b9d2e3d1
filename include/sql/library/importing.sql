-- Names in braces are filled in from the catalog. `s` is a file's rows and `t` the library's table.
-- `stage` has all of a file's rows, and `changes` those that are new or differ from the stored row.

-- name: begin
SET LOCAL work_mem = '32MB';
SET LOCAL DateStyle = 'ISO';
-- Planned for a new agency, which seems to have no rows, a foreign key check may take the wrong index.
SET LOCAL plan_cache_mode = force_generic_plan;
-- Rough statistics are enough for our plans. Autovacuum makes better ones after the commit.
SET LOCAL default_statistics_target = 10;
-- Parallel workers would only add processor time, and take it from the other agencies.
SET LOCAL max_parallel_workers_per_gather = 0;

-- name: keep_stages_in_memory
-- A stage is read several times. PostgreSQL refuses this once the session has used another size.
SET LOCAL temp_buffers = '128MB';

-- name: set_aside
SELECT set_config('fbsflow.set_aside', %(state)s, true);

-- name: lock_agency
SELECT pg_advisory_xact_lock(hashtextextended('library import ' || %(agency)s, 0));

-- name: create_stage
CREATE TEMPORARY TABLE {rows} (_line bigint NOT NULL, {definitions}) ON COMMIT DROP;

-- name: copy
COPY {rows} FROM STDIN (NULL '');

-- name: contents
SELECT {scope} AS agency, count(*) AS rows, sum(hash_record_extended(ROW({columns}), 0))::text AS checksum,
       {newest} AS newest
FROM {stage} WHERE {scope} IS NOT NULL GROUP BY 1;

-- name: newest
max({column}) FILTER (WHERE {column} <= now())

-- name: any_stored
-- In the key's order, since the planner would else read the other agencies' rows in hope of an early hit.
SELECT (SELECT true FROM {table} WHERE {scope} = ANY ({agencies}::text[]) ORDER BY {key} LIMIT 1) IS NOT NULL;

-- name: all_are_new
ALTER TABLE {stage} ADD _is_new boolean DEFAULT true;

-- name: compare
ANALYZE {stage} ({key});
CREATE TEMPORARY TABLE {changes} ON COMMIT DROP AS
SELECT s.*, t.{scope} IS NULL AS _is_new
FROM {stage} s LEFT JOIN {table} t ON ({stored_key}) = ({staged_key}) AND t.{scope} = ANY ({agencies}::text[])
WHERE t.{scope} IS NULL OR {differs} ORDER BY _line;

-- name: differs_as_text
-- The library system may have stored blanks that reading a file takes off.
({new} IS DISTINCT FROM {old} AND {new} IS DISTINCT FROM
    nullif(normalize(regexp_replace(btrim({old}, {blanks}), '\r\n?', E'\n', 'g')), ''))

-- name: index_changes
CREATE INDEX ON {changes} (_line);
ANALYZE {changes} (_line, _is_new, {key});

-- name: count_changes
SELECT count(*) FILTER (WHERE _is_new) AS new, count(*) FILTER (WHERE NOT _is_new) AS differing FROM {changes};

-- name: duplicates
-- If no two keys have the same hash, which is quick to see, the keys themselves need not be grouped.
SELECT _line, count(*) OVER () AS total, first_line
FROM {stage}
JOIN (SELECT {key}, min(_line) AS first_line FROM {stage} GROUP BY {key} HAVING count(*) > 1) d USING ({key})
WHERE _line > first_line AND (SELECT count(DISTINCT {key_hash}) < count(*) FROM {stage})
ORDER BY _line LIMIT {limit};

-- name: lines_where
-- A row that is stored as it is in the file has passed the table's rules already.
SELECT _line, count(*) OVER () AS total FROM {changes} s WHERE {condition} ORDER BY _line LIMIT {limit};

-- name: has_twin
-- True for a new row if a stored row that the file lacks has the same amount, and the same bare id.
-- The three are compared as one array, so that no plan joins on the agency alone.
s._line IN (
    SELECT s._line FROM {changes} s
    JOIN {table} t
      ON ARRAY[t.agency, t.amount::text, {stored_id}] = ARRAY[s.agency, s.amount::text, {staged_id}]
    WHERE t.{id} <> s.{id} AND s._is_new AND t.agency = ANY ({agencies}::text[])
      AND NOT EXISTS (SELECT FROM {stage} own WHERE own.agency = t.agency AND own.{id} = t.{id})
)

-- name: bare_id
-- An id without leading zeros, and without what an older import may have stored around it, as in ="0700001".
ltrim(regexp_replace(translate({id}, '‐‑‒–−', '-----'), '^(=T\()?\W+|\W+$|[\u00ad\u200b-\u200f\ufeff]', '', 'g'), '0')

-- name: missing_parents
-- Each value that this import does not add is looked up once, and locked as a foreign key would lock it.
SELECT * FROM (SELECT {columns} FROM {changes} s WHERE ({columns}) IS NOT NULL EXCEPT {added}) s
WHERE NOT EXISTS (SELECT FROM {parent} p WHERE ({parent_columns}) = ({columns}) OFFSET 0 FOR KEY SHARE)

-- name: and_not_erased
-- An erased loaner may be stored under another number, which a trigger puts into the row.
 AND fbsflow.erased_as({columns}) IS NULL

-- name: added_parents
SELECT {parent_columns} FROM {parent} p WHERE {is_added}

-- name: allow_nested_loops
SET LOCAL enable_nestloop = {allowed};

-- name: only_foreign_keys_are_skipped
-- True if a replica session would skip no rule or trigger on this table but the foreign keys we have checked.
SELECT c.relkind = 'r' AND NOT c.relhasrules AND NOT EXISTS (
    SELECT FROM pg_trigger g LEFT JOIN pg_constraint k ON k.oid = g.tgconstraint
    WHERE g.tgrelid = c.oid AND g.tgenabled IN ('O', 'R') AND NOT coalesce(
        k.contype = 'f' AND (k.conrelid <> c.oid OR k.confmatchtype = 's' AND k.conname = ANY (%(checked)s)), false)
)
FROM pg_class c WHERE c.relnamespace = 'library'::regnamespace AND c.relname = %(table)s;

-- name: replication_role
SELECT current_setting('session_replication_role') AS before, set_config('session_replication_role', %(role)s, true);

-- name: insert
-- A trigger may drop a row or change its ids, and then what was checked is not what was stored.
WITH written AS (
    INSERT INTO {table} ({columns})
    SELECT {values} FROM {changes} s WHERE _is_new AND _line BETWEEN {first} AND {last}
    RETURNING hash_record_extended(ROW({stored_ids}), 0) AS ids
)
SELECT count(*) AS inserted, sum(ids) IS NOT DISTINCT FROM (
    SELECT sum(hash_record_extended(ROW({staged_ids}), 0)) FROM {changes} s
    WHERE _is_new AND _line BETWEEN {first} AND {last}
) AS as_checked
FROM written;

-- name: update
-- A trigger may put a stored value back, so a row counts as updated only if it came out different.
WITH written AS (
    UPDATE {table} t SET ({columns}) = ROW({values})
    FROM {changes} s JOIN {table} earlier USING ({key})
    WHERE NOT s._is_new AND s._line BETWEEN {first} AND {last} AND ({stored_key}) = ({staged_key})
    RETURNING ({after}) IS DISTINCT FROM ({before}) AS changed, ({after}) IS DISTINCT FROM ({values}) AS partly
)
SELECT count(*) AS updated, count(*) FILTER (WHERE partly) AS partly FROM written WHERE changed;

-- name: defer
SET CONSTRAINTS {constraint} DEFERRED;

-- name: estimated_rows
SELECT reltuples FROM pg_class WHERE relnamespace = 'library'::regnamespace AND relname = %(table)s;

-- name: analyze
-- Autovacuum gives the lock up after a second. Another agency's import holds it until it commits.
SET LOCAL lock_timeout = '2s';
SET LOCAL default_statistics_target = 10;
ANALYZE {table};
SET LOCAL lock_timeout TO DEFAULT;

-- name: drop
DROP TABLE IF EXISTS {stage}, {changes}, pg_temp.loan_times;

-- name: applied_to
SELECT DISTINCT agency FROM fbsflow.cpr_files WHERE digest = %(digest)s;

-- name: sources
-- The files that all of these agencies have had for so many days.
SELECT source FROM fbsflow.cpr_files
WHERE agency = ANY (%(agencies)s) AND applied_at <= now() - make_interval(days => %(days)s)
GROUP BY source
HAVING count(DISTINCT agency) = cardinality(%(agencies)s::text[]);

-- name: record
INSERT INTO fbsflow.cpr_files (agency, digest, source, task_number, produced_on, previous_on, applied_at)
SELECT unnest(%(agencies)s::text[]), %(digest)s, %(source)s, %(task_number)s, %(produced_on)s, %(previous_on)s,
       clock_timestamp()
ON CONFLICT DO NOTHING;

-- name: gaps
-- The days whose file is missing. Files from before the agency's first one do not count.
SELECT DISTINCT f.previous_on FROM fbsflow.cpr_files f
WHERE (f.agency, f.task_number) = (%(agency)s, %(task_number)s)
  AND f.previous_on > (SELECT min(produced_on) FROM fbsflow.cpr_files
                       WHERE (agency, task_number) = (f.agency, f.task_number))
  AND NOT EXISTS (SELECT FROM fbsflow.cpr_files
                  WHERE (agency, task_number, produced_on) = (f.agency, f.task_number, f.previous_on));

-- name: forget_fetched
DELETE FROM fbsflow.cpr_fetched_files WHERE agency = ANY (%(agencies)s) AND source <> ALL (%(new)s);

-- name: note_fetched
INSERT INTO fbsflow.cpr_fetched_files SELECT unnest(%(agencies)s::text[]), %(source)s, %(produced_on)s
ON CONFLICT DO NOTHING;

-- name: fetched
SELECT source, min(produced_on) FROM fbsflow.cpr_fetched_files WHERE agency = ANY (%(agencies)s)
GROUP BY source HAVING count(*) = cardinality(%(agencies)s::text[]);

-- name: last_came
-- The day of the newest file, or else the day on which we first looked for one.
WITH first AS (
    INSERT INTO fbsflow.cpr_first_fetches VALUES (%(agency)s, %(today)s) ON CONFLICT DO NOTHING
)
SELECT coalesce((SELECT max(least(produced_on, applied_at::date)) FROM fbsflow.cpr_files WHERE agency = %(agency)s),
                (SELECT day FROM fbsflow.cpr_first_fetches WHERE agency = %(agency)s), %(today)s);

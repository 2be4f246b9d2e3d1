-- name: list
SELECT id, agency, period, name, length(archive) AS size, sha256, created_at, finished_at,
       CASE WHEN state = 'built' AND NOT checked THEN 'unchecked' ELSE state END AS state
FROM fbsflow.dst_deliveries
WHERE (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR agency = ANY (%(permitted)s))
  AND fbsflow.console_holds(period || ' ' || name || ' ' || sha256, %(search)s)
ORDER BY created_at DESC
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
SELECT agency FROM fbsflow.dst_deliveries WHERE id = %(id)s;

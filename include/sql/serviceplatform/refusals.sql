-- name: load
SELECT record, cause, believed, first_at, last_at FROM fbsflow.refusals
WHERE agency = %(agency)s AND channel = %(channel)s
    AND last_at > now() - CASE WHEN believed THEN interval '30 days' ELSE interval '8 days' END;

-- name: save
WITH forgotten AS (
    DELETE FROM fbsflow.refusals
    WHERE agency = %(agency)s AND channel = %(channel)s AND record NOT IN (SELECT unnest(%(record)s::text[]))
)
INSERT INTO fbsflow.refusals AS old (agency, channel, record, cause, believed, first_at, last_at)
SELECT %(agency)s, %(channel)s, * FROM unnest(
    %(record)s::text[], %(cause)s::text[], %(believed)s::boolean[],
    %(first_at)s::timestamptz[], %(last_at)s::timestamptz[]
)
ON CONFLICT (agency, channel, record) DO UPDATE
SET cause = excluded.cause, believed = excluded.believed, first_at = excluded.first_at, last_at = excluded.last_at
WHERE old IS DISTINCT FROM excluded;

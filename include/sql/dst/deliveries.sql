-- name: insert
INSERT INTO fbsflow.dst_deliveries (id, agency, period, name, archive, figures, run_id, checked, from_backfill)
VALUES (%(id)s, %(agency)s, %(period)s, %(name)s, %(archive)b, %(figures)s, %(run_id)s,
        false, %(from_backfill)s);

-- name: select
SELECT id, agency, period, name, octet_length(archive) AS size, sha256, figures, recipient, folder, run_id,
       state, outcome, receipt, created_at, sent_at, finished_at, checked, from_backfill
FROM fbsflow.dst_deliveries
WHERE (%(id)s::uuid IS NULL OR id = %(id)s)
  AND (%(agency)s::text IS NULL OR agency = %(agency)s)
  AND (%(period)s::text IS NULL OR period = %(period)s)
ORDER BY created_at DESC;

-- name: archive
SELECT archive FROM fbsflow.dst_deliveries WHERE id = %(id)s;

-- name: checked
UPDATE fbsflow.dst_deliveries SET checked = true WHERE id = %(id)s;

-- name: staged
UPDATE fbsflow.dst_deliveries SET state = 'staged', recipient = %(recipient)s, folder = %(folder)s
WHERE id = %(id)s;

-- name: sent
UPDATE fbsflow.dst_deliveries SET state = 'sent', sent_at = now() WHERE id = %(id)s;

-- name: finish
UPDATE fbsflow.dst_deliveries
SET state = %(state)s, outcome = %(outcome)s, receipt = %(receipt)s, finished_at = now()
WHERE id = %(id)s;

-- name: backlog
-- An unchecked delivery waits for a person, and has a staff task.
SELECT agency, count(*), min(created_at) FROM fbsflow.dst_deliveries
WHERE finished_at IS NULL AND checked
GROUP BY agency;

-- name: sent
-- A refused receipt can only be sent again as it is, and its invoice is kept until it has been.
UPDATE fbsflow.outbox SET body = NULL
WHERE state <> 'waiting' AND body IS NOT NULL AND finished_at < now() - make_interval(days => %(messages)s)
  AND (kind, state) <> ('invoices.receipt', 'refused');

-- name: received
-- A parked one may be a payment, so it stays until a person has dealt with it.
UPDATE fbsflow.inbox SET body = NULL
WHERE state = 'applied' AND body IS NOT NULL AND received_at < now() - make_interval(days => %(messages)s);

-- name: audit
DELETE FROM fbsflow.audit WHERE at < now() - make_interval(days => %(audit)s);

-- name: runs
-- The latest success and the latest failure stay: a yearly job has no others.
DELETE FROM fbsflow.runs
WHERE at < now() - make_interval(days => %(runs)s)
  AND id NOT IN (SELECT max(id) FROM fbsflow.runs GROUP BY job, agency, ok);

-- name: tasks
-- The task of a hold has its totals, so it stays for as long as something is held.
DELETE FROM fbsflow.staff_tasks t WHERE closed_at < now() - make_interval(days => %(tasks)s)
  AND NOT EXISTS (SELECT FROM fbsflow.holds WHERE (agency, kind, state) = (t.agency, t.kind, 'held'));

-- name: refusals
-- No refusal counts for longer than this.
DELETE FROM fbsflow.refusals WHERE last_at < now() - interval '30 days';

-- name: changes
DELETE FROM library.changes WHERE at < now() - make_interval(days => %(changes)s);

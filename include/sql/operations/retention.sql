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
DELETE FROM fbsflow.staff_tasks WHERE closed_at < now() - make_interval(days => %(tasks)s);

-- name: changes
DELETE FROM library.changes WHERE at < now() - make_interval(days => %(changes)s);

-- name: deleted_loaners
-- An import never deletes a row. This leaves what the statistics count by, and what other rows refer to.
UPDATE library.loaners l
SET name = '(erased)', cpr = NULL, replacement_cpr = NULL, contact_person = NULL, email = NULL,
    street = NULL, co_name = NULL, zip_code = NULL, city = NULL, foreign_address = NULL,
    birth_date = date_trunc('year', birth_date)
WHERE deleted_on < current_date - %(deleted_loaners)s::int
  AND num_nonnulls(nullif(name, '(erased)'), cpr, replacement_cpr, contact_person, email,
                   street, co_name, zip_code, city, foreign_address) > 0
  AND NOT EXISTS (
      SELECT FROM (SELECT l.number UNION ALL
                   SELECT number FROM library.loaners WHERE (responsible, agency) = (l.number, l.agency)) own
      WHERE EXISTS (SELECT FROM library.balances_owed
                    WHERE (agency, loaner) = (l.agency, own.number) AND owed <> 0)
         OR EXISTS (SELECT FROM library.loans
                    WHERE (agency, loaner) = (l.agency, own.number) AND returned_at IS NULL));

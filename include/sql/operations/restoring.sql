-- name: agencies_table
SELECT to_regclass('library.agencies') IS NOT NULL;

-- name: agencies
SELECT count(*) FROM library.agencies;

-- name: clear
SET lock_timeout = '60s';
SET client_min_messages = warning;
DROP SCHEMA IF EXISTS fbsflow, library CASCADE;

-- name: hold
UPDATE fbsflow.installation SET restored_to = coalesce(
    restored_to,
    greatest((SELECT max(at) FROM fbsflow.runs), (SELECT max(at) FROM fbsflow.audit)),
    now());
-- The library system has read ids that this copy never gave out, and would skip new rows that reuse them.
-- Microseconds since 1970 are above them all, also after a second restore of the same backup.
SELECT setval(feed, greatest(nextval(feed), (extract(epoch FROM clock_timestamp()) * 1000000)::bigint))
FROM pg_get_serial_sequence('library.changes', 'id') feed;

-- name: pass_hold
SELECT set_config('fbsflow.resuming', %(value)s, false);

-- name: release
UPDATE fbsflow.installation SET restored_to = NULL;

-- name: doubtful_claims
-- As things stand these will not be sent, but they may have been, between the backup and the loss.
SELECT b.agency, b.bill_number
FROM (SELECT agency, bill_number FROM library.payments WHERE paid_at > %(since)s
      UNION
      SELECT agency, bill_number FROM library.reductions WHERE created_at > %(since)s) changed
JOIN fbsflow.oir_balances b USING (agency, bill_number)
JOIN library.agencies a ON a.isil = b.agency
WHERE a.oir_enabled AND b.reason IN ('paid_at_library', 'settled')
ORDER BY 1, 2;

-- name: note_backup
INSERT INTO fbsflow.audit (actor, action, subject, outcome) VALUES (%(by)s, 'database.backup', %(file)s, 'begun');

-- name: unchecked_keys
SELECT conrelid::regclass::text AS child, confrelid::regclass::text AS parent,
       format('ALTER TABLE %s VALIDATE CONSTRAINT %I', conrelid::regclass, conname) AS validation
FROM pg_constraint
WHERE contype = 'f' AND NOT convalidated AND connamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
ORDER BY 1, 2;

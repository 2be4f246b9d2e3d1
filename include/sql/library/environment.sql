-- name: claim
INSERT INTO fbsflow.installation (environment) VALUES (%(environment)s) ON CONFLICT DO NOTHING;

-- name: get
SELECT environment FROM fbsflow.installation;

-- name: set
UPDATE fbsflow.installation SET environment = %(environment)s;

-- name: held
-- The session that is resuming the database has to catch up first.
SELECT restored_to FROM fbsflow.installation
WHERE current_setting('fbsflow.resuming', true) IS DISTINCT FROM 'on';

-- name: copying
-- Replication copies one table at a time, so balances could be here without their payments.
SELECT true FROM pg_subscription_rel r JOIN pg_class c ON c.oid = r.srrelid
WHERE r.srsubstate NOT IN ('s', 'r') AND c.relnamespace = 'library'::regnamespace LIMIT 1;

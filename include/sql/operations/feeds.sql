-- name: subscriptions
-- A worker that fails is started again every few seconds, and has heard nothing at first.
SELECT quote_ident(s.subname) AS name, s.subenabled AS enabled,
       (SELECT min(pid) FROM pg_stat_subscription w
        WHERE w.subid = s.oid AND w.relid IS NULL AND w.received_lsn IS NOT NULL
          AND w.last_msg_receipt_time > now() - interval '5 minutes') AS receiving_pid,
       coalesce(e.apply_error_count, 0) AS apply_errors, coalesce(e.sync_error_count, 0) AS copy_errors,
       t.tables, t.copying
FROM pg_subscription s
LEFT JOIN pg_stat_subscription_stats e ON e.subid = s.oid
CROSS JOIN LATERAL (
    SELECT count(*) AS anywhere, count(*) FILTER (WHERE ours) AS tables,
           coalesce(array_agg(relname::text ORDER BY relname)
                    FILTER (WHERE ours AND srsubstate NOT IN ('s', 'r')), '{}') AS copying
    FROM pg_subscription_rel r JOIN pg_class c ON c.oid = r.srrelid,
    LATERAL (SELECT c.relnamespace = 'library'::regnamespace AS ours) place
    WHERE r.srsubid = s.oid) t
WHERE s.subdbid = (SELECT oid FROM pg_database WHERE datname = current_database())
  AND (t.tables > 0 OR t.anywhere = 0)
ORDER BY 1;

-- name: newest
-- The rows' own times tell the same for files, SQL and replication, and also expose an export that is stuck.
-- Only loans have an index on their time, so the other tables are read only when the loans are old.
SELECT a.isil AS agency,
       CASE WHEN loan.at > now() - interval '1 day' THEN loan.at ELSE coalesce(
           greatest(
               loan.at,
               (SELECT max(renewed_at) FROM library.renewals WHERE agency = a.isil AND renewed_at <= now()),
               (SELECT max(created_at) FROM library.balances WHERE agency = a.isil AND created_at <= now()),
               (SELECT max(paid_at) FROM library.payments WHERE agency = a.isil AND paid_at <= now())),
           (SELECT max(at) FROM fbsflow.imports WHERE a.isil = ANY (agencies)))
       END AS at
FROM library.agencies a,
LATERAL (SELECT max(loaned_at) AS at FROM library.loans WHERE agency = a.isil AND loaned_at <= now()) loan
ORDER BY 1;

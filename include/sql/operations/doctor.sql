-- name: setting
SELECT current_setting(%(name)s);

-- name: disabled_triggers
-- Also those that are merely enabled: replication passes them by.
SELECT tgrelid::regclass::text, tgname FROM pg_trigger t JOIN pg_proc f ON f.oid = t.tgfoid
WHERE tgenabled <> 'A' AND f.pronamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
ORDER BY 1, 2;

-- name: missing_rights
SELECT format('GRANT %s ON %s TO %I', string_agg(wanted, ', '), c.oid::regclass, current_user)
FROM pg_class c, unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) wanted
WHERE relkind = 'r' AND relnamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
  AND NOT has_table_privilege(c.oid, wanted)
GROUP BY c.oid
UNION ALL
SELECT format('GRANT TEMPORARY ON DATABASE %I TO %I', current_database(), current_user)
WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')
ORDER BY 1;

-- name: summary
SELECT summary FROM fbsflow.runs WHERE job = %(job)s AND agency IS NOT DISTINCT FROM %(agency)s
ORDER BY at DESC LIMIT 1;

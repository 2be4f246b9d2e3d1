-- name: setting
SELECT current_setting(%(name)s);

-- name: disabled_triggers
SELECT tgrelid::regclass::text, tgname FROM pg_trigger t JOIN pg_proc f ON f.oid = t.tgfoid
WHERE tgenabled = 'D' AND f.pronamespace IN ('library'::regnamespace, 'fbsflow'::regnamespace)
ORDER BY 1, 2;

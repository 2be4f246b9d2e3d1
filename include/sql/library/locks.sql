-- name: try
SELECT pg_try_advisory_lock(hashtextextended(%(name)s, 0));

-- name: wait
SELECT true FROM pg_advisory_lock(hashtextextended(%(name)s, 0));

-- name: release
SELECT pg_advisory_unlock(hashtextextended(%(name)s, 0));

-- name: patience
SELECT set_config('lock_timeout', %(milliseconds)s, false);

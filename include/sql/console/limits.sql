-- name: of
SELECT agencies FROM fbsflow.console_limits WHERE user_name IN (%(user)s, '*') ORDER BY user_name = '*' LIMIT 1;

-- name: every
SELECT user_name, agencies FROM fbsflow.console_limits ORDER BY user_name;

-- name: set
INSERT INTO fbsflow.console_limits (user_name, agencies) VALUES (%(user)s, %(agencies)s)
ON CONFLICT (user_name) DO UPDATE SET agencies = excluded.agencies;

-- name: started
SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'fbsflow' AND tablename = 'migrations');

-- name: start
CREATE SCHEMA IF NOT EXISTS fbsflow;
CREATE TABLE IF NOT EXISTS fbsflow.migrations (
    name text PRIMARY KEY,
    checksum text NOT NULL,
    applied_at timestamptz NOT NULL DEFAULT now()
);

-- name: applied
SELECT name, checksum FROM fbsflow.migrations ORDER BY name;

-- name: record
INSERT INTO fbsflow.migrations (name, checksum) VALUES (%(name)s, %(checksum)s);

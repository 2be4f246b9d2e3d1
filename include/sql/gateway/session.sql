-- name: prepare
-- An acknowledged message must be on disk, even where the server's default is not to wait for that.
SELECT set_config('statement_timeout', '60s', false) AS timeout,
       set_config('application_name', 'fbsflow gateway', false) AS name,
       set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)
           AS durable;

-- name: ping
SELECT FROM fbsflow.installation;

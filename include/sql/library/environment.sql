-- name: claim
INSERT INTO fbsflow.installation (environment) VALUES (%(environment)s) ON CONFLICT DO NOTHING;

-- name: get
SELECT environment FROM fbsflow.installation;

-- name: set
UPDATE fbsflow.installation SET environment = %(environment)s;

-- name: ask
INSERT INTO fbsflow.cpr_lookups (agency, loaner, asked_by) VALUES (%(agency)s, %(loaner)s, %(by)s)
ON CONFLICT (agency, loaner, asked_by) WHERE state = 'waiting' DO UPDATE SET asked_by = excluded.asked_by
RETURNING id;

-- name: waiting
SELECT id FROM fbsflow.cpr_lookups WHERE state = 'waiting' ORDER BY id;

-- name: get
SELECT id, agency, loaner, asked_by, state, outcome, wording FROM fbsflow.cpr_lookups WHERE id = %(id)s;

-- name: finish
UPDATE fbsflow.cpr_lookups SET state = %(state)s, outcome = %(outcome)s, wording = %(wording)s WHERE id = %(id)s;

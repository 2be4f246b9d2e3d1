-- name: find
SELECT id, steps FROM fbsflow.runs
WHERE job = %(job)s AND run_id = %(run_id)s AND agency IS NOT DISTINCT FROM %(agency)s AND steps IS NOT NULL;

-- name: delete
DELETE FROM fbsflow.runs WHERE id = %(id)s;

-- name: keep
-- The row that this connection has just inserted.
UPDATE fbsflow.runs SET steps = %(steps)s WHERE id = (SELECT currval(pg_get_serial_sequence('fbsflow.runs', 'id')));

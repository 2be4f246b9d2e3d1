-- name: store
INSERT INTO fbsflow.inbox (kind, sender_id, body) VALUES (%(kind)s, %(sender_id)s, %(body)b)
ON CONFLICT (kind, sender_id) DO NOTHING
RETURNING id;

-- name: note_repeat
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message, wording)
SELECT agency, 'fbsflow', kind, sender_id, 'repeat', id, %(wording)s FROM fbsflow.inbox
WHERE (kind, sender_id) = (%(kind)s, %(sender_id)s);

-- name: finish
WITH finished AS (
    UPDATE fbsflow.inbox SET agency = %(agency)s, state = %(state)s, outcome = %(outcome)s, wording = %(wording)s
    WHERE id = %(id)s
    RETURNING id, agency, kind, sender_id
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message, wording)
SELECT agency, 'fbsflow', kind, sender_id, concat_ws(': ', %(state)s::text, nullif(%(outcome)s, '')), id,
       %(audit_wording)s
FROM finished;

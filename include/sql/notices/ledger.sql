-- name: waiting_ids
-- With a channel, only its own and those that have none of the agency's channels yet.
SELECT id FROM fbsflow.notices
WHERE agency = %(agency)s AND kind = %(kind)s AND state = 'waiting' AND waits_for IS DISTINCT FROM 'approval'
  AND coalesce(not_before <= %(now)s, true) AND coalesce(channel <> ALL (%(others)s::text[]), true)
ORDER BY attempts, id;

-- name: any_waiting
SELECT EXISTS (SELECT FROM fbsflow.notices WHERE agency = %(agency)s AND state = 'waiting');

-- name: any_passed_on
-- Passing a notice on sets its attempts to 0, so these have not been tried by their new channel.
SELECT EXISTS (
    SELECT FROM fbsflow.notices
    WHERE agency = %(agency)s AND kind = %(kind)s AND state = 'waiting' AND attempts = 0 AND passed <> '{}');

-- name: letter_ids
SELECT id FROM fbsflow.notices
WHERE agency = %(agency)s AND letter_day = %(day)s AND (state = 'ready' OR state = 'sent' AND NOT %(only_new)s)
ORDER BY loaner, created_at, kind;

-- name: get
SELECT n.id, n.kind, n.loaner, n.created_at,
       (SELECT coalesce(json_agg(ARRAY[loan, occasion]), '[]') FROM fbsflow.notices_loans
        WHERE notice = coalesce(n.repeats, n.id)) AS about,
       n.month IS NOT NULL AS monthly, n.repeats IS NOT NULL AS repeat, n.attempts, n.mailed_as,
       n.channel, n.passed, n.party
FROM unnest(%(ids)b::uuid[]) WITH ORDINALITY wanted (id, position),
LATERAL (SELECT * FROM fbsflow.notices WHERE id = wanted.id OFFSET 0) n
WHERE n.agency = %(agency)s
ORDER BY wanted.position;

-- name: finish
WITH finished AS (
    UPDATE fbsflow.notices n
    SET state = %(state)s, outcome = e.outcome, wording = e.wording, failed_template = %(template)s,
        channel = CASE WHEN %(state)s::text <> 'dropped' OR n.state = 'ready' THEN n.channel END,
        waits_for = NULL, finished_at = now()
    FROM jsonb_to_recordset(%(rows)s) e (id uuid, outcome text, wording jsonb, audited jsonb)
    WHERE n.id = e.id AND n.state IN ('waiting', 'ready')
    RETURNING n.*, e.audited
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording, message)
SELECT agency, 'fbsflow', 'notices.' || kind, fbsflow.cpr_reference(agency, loaner),
       state || ': ' || coalesce(nullif(outcome, ''), channel), audited, id
FROM finished;

-- name: collect
UPDATE fbsflow.notices
SET state = 'ready', channel = 'letter', letter_day = %(day)s, outcome = '', wording = NULL, waits_for = NULL
WHERE id = ANY (%(ids)s::uuid[]) AND state = 'waiting';

-- name: route
UPDATE fbsflow.notices n
SET channel = e.channel, waits_for = e.waits_for, wording = NULL,
    outcome = CASE WHEN e.waits_for IS NULL THEN '' ELSE %(outcome)s END
FROM unnest(%(ids)b::uuid[], %(channels)s::text[], %(waits_for)s::text[]) e (id, channel, waits_for)
WHERE n.id = e.id AND CASE WHEN n.state = 'waiting' THEN true END
  AND (n.channel, n.waits_for) IS DISTINCT FROM (e.channel, e.waits_for);

-- name: pass_on
-- A notice that has since left by another channel, or that is known to have arrived, stays as it is.
WITH passed AS (
    UPDATE fbsflow.notices n
    SET state = 'waiting', channel = NULL, outcome = %(outcome)s, wording = %(wording)s, attempts = 0,
        passed = passed || jsonb_build_object(%(channel)s::text, %(why)s::jsonb),
        not_before = %(not_before)s, finished_at = NULL
    WHERE id = ANY (%(ids)s::uuid[]) AND state IN ('waiting', 'sent', 'failed')
      AND coalesce(channel = %(channel)s, state = 'waiting')
      AND NOT EXISTS (SELECT FROM fbsflow.notices_copies WHERE notice = n.id AND state = 'delivered')
    RETURNING id, agency, kind, loaner
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording, message)
SELECT agency, 'fbsflow', 'notices.' || kind, fbsflow.cpr_reference(agency, loaner), %(outcome)s, %(wording)s, id
FROM passed WHERE (%(why)s::jsonb ->> 'failed')::boolean;

-- name: split
-- The first party keeps the statement, and each of the others gets a new one.
WITH first AS (
    UPDATE fbsflow.notices SET party = (%(parties)s::text[])[1] WHERE id = %(id)s AND party IS NULL RETURNING *
), others AS (
    INSERT INTO fbsflow.notices (agency, kind, loaner, month, created_at, party)
    SELECT agency, kind, loaner, month, created_at, unnest((%(parties)s::text[])[2:]) FROM first
    RETURNING id
)
SELECT id FROM first UNION ALL SELECT id FROM others;

-- name: postpone
-- Only a new cause is audited, as in the outbox.
WITH postponed AS (
    UPDATE fbsflow.notices n SET attempts = n.attempts + 1, outcome = %(outcome)s, wording = %(wording)s
    FROM fbsflow.notices before
    WHERE n.id = %(id)s AND before.id = n.id AND n.state = 'waiting'
    RETURNING n.id, n.agency, n.kind, n.loaner, n.outcome <> before.outcome AS is_news
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording, message)
SELECT agency, 'fbsflow', 'notices.' || kind, fbsflow.cpr_reference(agency, loaner),
       'waiting: ' || %(outcome)s, %(audited)s, id
FROM postponed WHERE is_news;

-- name: request
-- A Message-ID is kept until a mail is known to have left with it. After that, the person wants a second copy.
INSERT INTO fbsflow.notices (id, agency, kind, loaner, party, repeats, mailed_as)
SELECT %(id)s, %(agency)s, %(kind)s, %(loaner)s, %(party)s, original.id, (
    SELECT coalesce(n.mailed_as, n.id) FROM fbsflow.notices n
    WHERE n.id = %(repeats)s::uuid AND NOT EXISTS (
        SELECT FROM fbsflow.notices
        WHERE (loaner, agency, state) = (n.loaner, n.agency, 'sent')
          AND coalesce(mailed_as, id) = coalesce(n.mailed_as, n.id)))
FROM (SELECT (SELECT coalesce(repeats, id) FROM fbsflow.notices WHERE id = %(repeats)s::uuid) AS id) original
WHERE NOT EXISTS (
    SELECT FROM fbsflow.notices
    WHERE (agency, kind, loaner) = (%(agency)s, %(kind)s, %(loaner)s) AND state = 'waiting'
      AND (kind = 'balance-statement' OR coalesce(repeats, id) = original.id))
RETURNING id;

-- name: retry_template_failures
WITH again AS (
    UPDATE fbsflow.notices
    SET state = 'waiting', channel = NULL, letter_day = NULL, outcome = '', wording = NULL,
        failed_template = NULL, finished_at = NULL
    WHERE agency = %(agency)s AND state = 'failed' AND failed_template IS NOT NULL
      AND id NOT IN (SELECT repeats FROM fbsflow.notices WHERE agency = %(agency)s AND repeats IS NOT NULL)
    RETURNING id
)
SELECT count(*) FROM again;

-- name: history
SELECT id, kind, loaner, state, channel, outcome, letter_day, created_at, finished_at,
       (SELECT status FROM fbsflow.notices_copies WHERE notice = n.id AND channel = n.channel
        ORDER BY made_at DESC LIMIT 1) AS status
FROM fbsflow.notices n
WHERE agency = %(agency)s AND (%(loaner)s::text IS NULL OR loaner = %(loaner)s)
ORDER BY created_at DESC, id
LIMIT %(limit)s;

-- name: letter_days
SELECT letter_day AS day, count(*) AS letters, count(*) FILTER (WHERE state = 'ready') AS new
FROM fbsflow.notices
WHERE agency = %(agency)s AND letter_day IS NOT NULL AND state IN ('ready', 'sent')
GROUP BY letter_day ORDER BY letter_day DESC;

-- name: backlog
SELECT agency, count(*), min(coalesce(not_before, created_at)) FROM fbsflow.notices
WHERE state = 'waiting' AND waits_for IS NULL
GROUP BY agency ORDER BY agency;

-- name: forget
DELETE FROM fbsflow.notices WHERE agency = %(agency)s AND created_at < now() - make_interval(days => %(days)s);

-- name: forget_anonymised
-- A link to a loan that is gone tells nothing, and stays: the table may be halfway through a reload.
DELETE FROM fbsflow.notices_loans told
WHERE EXISTS (SELECT FROM library.loans WHERE (agency, id) = (told.agency, told.loan) AND loaner IS NULL);

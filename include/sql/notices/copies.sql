-- A notice's state is tested in a CASE, so that its row is found by id. While the statistics say that few
-- notices wait, the planner could otherwise read the whole index of waiting notices for each one.

-- name: keep
-- The facts were read a moment ago. The lock keeps a protection from passing between this check and the commit.
INSERT INTO fbsflow.notices_copies
    (id, notice, agency, loaner, recipient, people, channel, body, holds_address, state, made_at)
SELECT %(id)s, n.id, n.agency, n.loaner, %(recipient)s, %(people)s::text[], %(channel)s, %(body)b, %(holds_address)s,
       'sending', %(now)s
FROM fbsflow.notices n
WHERE n.id = %(notice)s AND CASE WHEN n.state = 'waiting' THEN true ELSE %(channel)s::text = 'letter' END
  AND NOT n.passed ? %(channel)s
  AND NOT EXISTS (SELECT FROM fbsflow.stops WHERE (agency, integration) = (n.agency, 'notices'))
  AND (NOT %(holds_address)s OR cardinality(%(residents)s::text[]) = (
      SELECT count(*) FROM (
          SELECT FROM library.loaners
          WHERE agency = %(agency)s AND number = ANY (%(residents)s::text[]) AND NOT protected
          FOR SHARE SKIP LOCKED) open))
FOR SHARE OF n;

-- name: send_again
UPDATE fbsflow.notices_copies c SET attempts = attempts + 1
WHERE id = %(id)s AND state = 'sending' AND body IS NOT NULL
  AND NOT EXISTS (SELECT FROM fbsflow.stops WHERE (agency, integration) = (c.agency, 'notices'));

-- name: discard
DELETE FROM fbsflow.notices_copies WHERE id = %(id)s AND state = 'sending' AND attempts = 1;

-- name: accepted
-- A status may have come first, and then it has settled both rows.
-- The commit does not wait for the disk: the next notice's `keep` does, before that one leaves.
WITH copy AS (
    UPDATE fbsflow.notices_copies SET state = %(state)s, sent_at = now()
    WHERE id = %(id)s AND state = 'sending'
    RETURNING notice, channel, set_config('synchronous_commit', 'off', true)
), finished AS (
    UPDATE fbsflow.notices n
    SET state = 'sent', channel = copy.channel, outcome = '', wording = NULL, waits_for = NULL, finished_at = now()
    FROM copy WHERE n.id = copy.notice AND CASE WHEN n.state = 'waiting' THEN true END
    RETURNING n.id, n.agency, n.kind, n.loaner
)
INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, wording, message)
SELECT agency, 'fbsflow', 'notices.' || kind, fbsflow.cpr_reference(agency, loaner), %(outcome)s, %(wording)s, id
FROM finished;

-- name: printed
UPDATE fbsflow.notices_copies SET state = 'sent', sent_at = now()
WHERE notice = ANY (%(ids)s::uuid[]) AND (channel, state) = ('letter', 'sending');

-- name: not_printed
-- They are left over from a pile that could not be set.
DELETE FROM fbsflow.notices_copies WHERE notice = ANY (%(ids)s::uuid[]) AND (channel, state) = ('letter', 'sending');

-- name: of_notices
SELECT c.* FROM unnest(%(ids)s::uuid[]) wanted (id),
LATERAL (SELECT id, notice, channel, body, made_at FROM fbsflow.notices_copies
         WHERE notice = wanted.id AND state = %(state)s ORDER BY made_at OFFSET 0) c;

-- name: mailed_as
-- The first mail that may have left with the Message-ID of this failed notice.
SELECT c.id, c.notice, c.channel, c.body, c.made_at
FROM fbsflow.notices n JOIN fbsflow.notices_copies c ON c.notice = n.id
WHERE (n.loaner, n.agency) = (%(loaner)s, %(agency)s) AND coalesce(n.mailed_as, n.id) = %(id)s AND c.channel = 'mail'
ORDER BY c.made_at LIMIT 1;

-- name: get
SELECT channel, body, state, status, coalesce(sent_at, made_at) AS at, recipient FROM fbsflow.notices_copies
WHERE notice = %(notice)s AND agency = %(agency)s
ORDER BY made_at, sent_at;

-- name: received_by
SELECT n.kind, c.channel, c.body, coalesce(c.sent_at, c.made_at) AS at
FROM fbsflow.notices_copies c JOIN fbsflow.notices n ON n.id = c.notice
WHERE c.agency = %(agency)s AND c.people && ARRAY[%(loaner)s::text] AND c.recipient = %(loaner)s
ORDER BY at;

-- name: lock
SELECT c.id, c.notice, c.agency, c.channel, c.state, c.attempts, c.status_at, n.kind, n.loaner, n.state AS notice_state
FROM fbsflow.notices_copies c JOIN fbsflow.notices n ON n.id = c.notice
WHERE c.id = %(id)s FOR UPDATE OF c;

-- name: set_status
UPDATE fbsflow.notices_copies
SET state = %(state)s, status = %(status)s, status_at = %(at)s, sent_at = coalesce(sent_at, now())
WHERE id = %(id)s;

-- name: arrived
UPDATE fbsflow.notices
SET state = 'sent', channel = %(channel)s, outcome = '', wording = NULL, waits_for = NULL, letter_day = NULL,
    failed_template = NULL, passed = passed - %(channel)s::text, finished_at = now()
WHERE id = %(notice)s AND CASE WHEN state <> 'sent' THEN true END;

-- name: overdue
UPDATE fbsflow.notices_copies SET state = 'unanswered'
WHERE agency = %(agency)s AND state = 'accepted' AND sent_at < %(before)s;

-- name: unanswered
SELECT count(*) FROM fbsflow.notices_copies WHERE agency = %(agency)s AND state = 'unanswered';

-- name: forget_untraceable
-- A protection is only learnt for a loaner whom the library still has.
UPDATE fbsflow.notices_copies c SET body = NULL
WHERE holds_address AND body IS NOT NULL AND EXISTS (
    SELECT FROM unnest(ARRAY[c.loaner, c.recipient]) each (number)
    WHERE NOT EXISTS (SELECT FROM library.loaners
                      WHERE (agency, number) = (c.agency, each.number) AND coalesce(deleted_on > current_date, true)));

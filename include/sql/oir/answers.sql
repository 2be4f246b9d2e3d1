-- name: unanswered
SELECT id, subject, attempts FROM fbsflow.outbox
WHERE state = 'waiting' AND kind = %(kind)s AND coalesce(agency, '') = %(agency)s
ORDER BY attempts, position;

-- name: request
SELECT body FROM fbsflow.outbox WHERE id = %(id)s;

-- name: accept
WITH answered AS (
    UPDATE fbsflow.oir_accounts SET call = NULL
    WHERE id = ANY (%(accounts)s::uuid[]) AND call = ANY (%(calls)s::uuid[])
    RETURNING id
), theirs AS (
    SELECT id FROM fbsflow.oir_claims WHERE account = ANY (ARRAY(SELECT id FROM answered))
), claims AS (
    UPDATE fbsflow.oir_claims SET state = 'sent', sent_at = now(), unsure = false
    WHERE id = ANY (ARRAY(SELECT id FROM theirs)) AND state = 'sending'
    RETURNING id, agency, bill_number
), reductions AS (
    UPDATE fbsflow.oir_reductions SET state = 'sent'
    WHERE claim = ANY (ARRAY(SELECT id FROM theirs)) AND state = 'sending'
    RETURNING id
), fed AS (
    INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
    SELECT agency, 'balance', bill_number, 'oir.claim', jsonb_build_object('id', id) FROM claims
)
SELECT count(*) AS claims, (SELECT count(*) FROM reductions) AS reductions,
       coalesce(sum((SELECT amount FROM library.balances b
                     WHERE (b.agency, b.bill_number) = (c.agency, c.bill_number))), 0) AS amount
FROM claims c;

-- name: suspend
WITH suspended AS (
    UPDATE fbsflow.oir_accounts SET call = NULL, suspended_at = now(), suspended_because = %(because)s
    WHERE id = %(account)s AND call = %(call)s
    RETURNING id
), theirs AS (
    SELECT id FROM fbsflow.oir_claims WHERE account = (SELECT id FROM suspended)
), claims AS (
    UPDATE fbsflow.oir_claims SET state = 'waiting', unsure = unsure OR %(claims_unsure)s
    WHERE id IN (SELECT id FROM theirs) AND state = 'sending'
), kept AS (
    UPDATE fbsflow.oir_reductions SET state = 'waiting', unsure = true
    WHERE claim IN (SELECT id FROM theirs) AND state = 'sending' AND (unsure OR %(reductions_unsure)s)
)
DELETE FROM fbsflow.oir_reductions
WHERE claim IN (SELECT id FROM theirs) AND state = 'sending' AND NOT (unsure OR %(reductions_unsure)s);

-- name: account
SELECT id, agency, loaner, suspended_at, status_at FROM fbsflow.oir_accounts WHERE id = %(account)s;

-- name: lift
UPDATE fbsflow.oir_accounts SET suspended_at = NULL, suspended_because = NULL
WHERE id = %(account)s AND suspended_at IS NOT NULL
RETURNING id;

-- name: read_numbers_again
-- A wrong number may be what was corrected. Claims that another person has already got stay that person's.
UPDATE fbsflow.oir_accounts a
SET (number, number_type) = (
        SELECT coalesce(max(p.number), a.number), coalesce(max(p.number_type), a.number_type)
        FROM fbsflow.oir_parties p WHERE (p.agency, p.loaner) = (a.agency, a.loaner)),
    (party_number, party_number_type) = (
        SELECT coalesce(max(p.number), a.party_number), coalesce(max(p.number_type), a.party_number_type)
        FROM fbsflow.oir_parties p WHERE (p.agency, p.loaner) = (a.agency, a.party))
WHERE id = %(account)s AND (
    NOT EXISTS (SELECT FROM fbsflow.oir_claims WHERE account = a.id AND state = 'sent')
    OR fbsflow.oir_is_number_of(number, agency, loaner) AND fbsflow.oir_is_number_of(party_number, agency, party));

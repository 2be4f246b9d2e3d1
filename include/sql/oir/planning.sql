-- LATERAL with OFFSET 0 forces one index look-up for each row. An agency that the statistics do not know yet
-- seems empty to the planner, which would otherwise read all of it for each bill.

-- name: busy_agencies
-- Those that did not answer last time go last, and otherwise the smallest backlog first.
SELECT a.isil, queued.position, stored.calls
FROM library.agencies a,
LATERAL (SELECT count(*) AS loaners, max(id) AS position FROM (
    SELECT id FROM fbsflow.oir_queue WHERE agency = a.isil AND not_before <= now() ORDER BY id LIMIT 1000) q) queued,
LATERAL (SELECT count(*) AS calls, coalesce(max(attempts), 0) > 0 AS failing FROM (
    SELECT attempts FROM fbsflow.outbox
    WHERE state = 'waiting' AND kind = %(kind)s AND coalesce(agency, '') = a.isil LIMIT 1000) o) stored
WHERE a.oir_enabled AND queued.loaners + stored.calls > 0
  AND NOT EXISTS (SELECT FROM fbsflow.stops WHERE (agency, integration) = (a.isil, 'oir'))
ORDER BY stored.failing, queued.loaners + stored.calls, a.isil;

-- name: lock_ledger
SELECT pg_advisory_xact_lock(hashtextextended('oir ledger ' || %(agency)s, 0));

-- name: next_in_queue
WITH next AS (
    SELECT loaner, max(id) AS position FROM (
        SELECT id, loaner FROM fbsflow.oir_queue
        WHERE agency = %(agency)s AND id > %(after)s AND not_before <= now() ORDER BY id LIMIT %(limit)s
    ) q GROUP BY loaner
)
SELECT loaner, position,
       ARRAY(SELECT id FROM fbsflow.oir_queue
             WHERE (loaner, agency) = (next.loaner, %(agency)s) AND not_before <= now()) AS rows
FROM next ORDER BY position;

-- name: queue_of_loaners
SELECT ARRAY(SELECT q.id FROM unnest(%(loaners)s::text[]) wanted (number),
             LATERAL (SELECT id FROM fbsflow.oir_queue
                      WHERE (loaner, agency) = (wanted.number, %(agency)s) AND not_before <= now() OFFSET 0) q);

-- name: queue_of_agency
SELECT array_agg(id) AS rows, array_agg(DISTINCT loaner) AS loaners FROM fbsflow.oir_queue
WHERE agency = %(agency)s AND not_before <= now();

-- name: queue_future
-- The trigger on balances does the same, but cannot know that the clock will be set back.
INSERT INTO fbsflow.oir_queue (agency, loaner, not_before)
SELECT DISTINCT b.agency, b.loaner, b.created_at FROM unnest(%(loaners)s::text[]) wanted (number),
LATERAL (SELECT * FROM library.balances WHERE (loaner, agency) = (wanted.number, %(agency)s) OFFSET 0) b
WHERE b.created_at > least(now(), statement_timestamp()) AND b.created_at < now() + interval '2 days'
  AND NOT EXISTS (SELECT FROM fbsflow.oir_queue
                  WHERE (loaner, agency, not_before) = (b.loaner, b.agency, b.created_at) OFFSET 0);

-- name: dequeue
DELETE FROM fbsflow.oir_queue
WHERE loaner = ANY (%(loaners)s) AND agency = %(agency)s AND id = ANY (%(rows)s::bigint[]);

-- name: enqueue
INSERT INTO fbsflow.oir_queue (agency, loaner) VALUES (%(agency)s, %(loaner)s);

-- name: bill_numbers
SELECT bill_number, loaner FROM library.balances WHERE agency = %(agency)s AND loaner = ANY (%(loaners)s);

-- name: lock_bills
SELECT bill_number FROM library.balances WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s)
FOR NO KEY UPDATE SKIP LOCKED;

-- name: bills
SELECT s.bill_number, s.loaner, s.account, s.fixed, w.reason, s.minor, s.kind, s.amount, b.acknowledged,
       CASE WHEN w.reason IS NULL THEN b.created_at END AS created_at,
       CASE WHEN w.reason IS NULL THEN b.balance_date END AS balance_date, loan.*,
       (SELECT count(*) FROM fbsflow.oir_claims
        WHERE (former_bill, agency) = (s.bill_number, s.agency)) AS former_claims
FROM unnest(%(bills)s::text[]) wanted (number)
CROSS JOIN LATERAL (SELECT * FROM fbsflow.oir_balances
                    WHERE (agency, bill_number) = (%(agency)s, wanted.number) OFFSET 0) s
CROSS JOIN LATERAL (SELECT * FROM library.balances
                    WHERE (agency, bill_number) = (s.agency, s.bill_number) OFFSET 0) b
-- If its time has come since this transaction began, the review may have passed it over.
CROSS JOIN LATERAL (SELECT coalesce(s.reason, CASE WHEN b.created_at > now() AND NOT s.fixed THEN 'in_future' END)
                           AS reason) w
LEFT JOIN LATERAL (
    SELECT l.item_number, l.loaned_at::date AS loaned_on, l.due_on, r.title, r.author, r.classification
    FROM fbsflow.balance_loan_days l,
    LATERAL (SELECT * FROM library.materials WHERE (agency, item_number) = (l.agency, l.item_number) OFFSET 0) m,
    LATERAL (SELECT * FROM library.records WHERE (agency, faust) = (m.agency, m.faust) OFFSET 0) r
    WHERE (l.agency, l.bill_number) = (b.agency, b.bill_number) AND w.reason IS NULL
    ORDER BY l.due_on, length(ltrim(l.item_number, '0')), ltrim(l.item_number, '0') COLLATE "C", l.loan
    LIMIT 1
) loan ON true
WHERE s.claim_state = 'waiting' OR (s.claim_state IS NULL AND w.reason IS NULL)
ORDER BY b.created_at, b.bill_number COLLATE "C";

-- name: reductions
SELECT r.id, r.bill_number, r.amount, r.reason, c.id AS claim, c.account, o.amount AS bill_amount,
       o.settled_by_debtor_system AS settled,
       CASE WHEN r.created_at BETWEEN '1900-01-01' AND '2200-01-01' THEN r.created_at ELSE now() END AS created_at,
       parts.*
FROM fbsflow.oir_lowerings r
CROSS JOIN LATERAL (SELECT * FROM library.balances_owed
                    WHERE (agency, bill_number) = (r.agency, r.bill_number) OFFSET 0) o
LEFT JOIN fbsflow.oir_claims c ON (c.agency, c.bill_number) = (r.agency, r.bill_number),
LATERAL (
    SELECT coalesce(array_agg(amount ORDER BY part), '{}') AS parts,
           coalesce(array_agg(part ORDER BY part) FILTER (WHERE state = 'waiting'), '{}') AS waiting
    FROM fbsflow.oir_reductions WHERE (claim, reduction) = (c.id, r.id)
) parts
WHERE r.agency = %(agency)s AND r.bill_number = ANY (%(bills)s)
ORDER BY r.rank, r.created_at, r.id COLLATE "C";

-- name: former_reductions
-- A former claim keeps the reductions that it got, and is then cancelled for all the rest.
SELECT r.id, c.former_bill AS bill_number, c.id AS claim, c.account, o.amount AS bill_amount, o.settled,
       CASE WHEN r.id = 'fbsflow:cancel' THEN o.amount ELSE parts.amount END AS amount,
       c.cancelled_because AS reason, c.cancelled_at AS created_at, parts.parts, parts.waiting
FROM fbsflow.oir_claims c
CROSS JOIN LATERAL (SELECT * FROM fbsflow.oir_claims_owed WHERE id = c.id OFFSET 0) o,
LATERAL (SELECT reduction FROM fbsflow.oir_reductions WHERE claim = c.id UNION SELECT 'fbsflow:cancel') r (id),
LATERAL (
    SELECT sum(amount) AS amount, coalesce(array_agg(amount ORDER BY part), '{}') AS parts,
           coalesce(array_agg(part ORDER BY part) FILTER (WHERE state = 'waiting'), '{}') AS waiting
    FROM fbsflow.oir_reductions WHERE (claim, reduction) = (c.id, r.id)
) parts
WHERE c.account = ANY (%(accounts)s::uuid[]) AND c.former_bill IS NOT NULL
ORDER BY c.id, r.id COLLATE "C";

-- name: accounts
SELECT a.id, a.loaner, a.type, a.number, a.number_type, a.party, a.party_number, a.party_number_type,
       a.created_at, a.closed, a.suspended_at IS NOT NULL AS suspended, a.call IS NOT NULL AS calling, claims.*
FROM fbsflow.oir_accounts a,
LATERAL (
    SELECT coalesce(bool_or(owed > 0), false) AS active, coalesce(bool_or(state <> 'waiting' OR unsure), false) AS in_use
    FROM fbsflow.oir_claims_owed WHERE account = a.id
) claims
WHERE a.agency = %(agency)s AND a.loaner = ANY (%(loaners)s)
ORDER BY a.created_at DESC, a.id;

-- name: account_owners
SELECT id, loaner FROM fbsflow.oir_accounts WHERE id = ANY (%(ids)s::uuid[]);

-- name: parties
SELECT loaner, kind, name, number, number_type, responsible, street, town, pnumber, ean, contact_person,
       CASE WHEN born BETWEEN '1900-01-01' AND '2200-01-01' THEN born END AS born
FROM fbsflow.oir_parties WHERE agency = %(agency)s AND loaner = ANY (%(loaners)s);

-- name: put_accounts
INSERT INTO fbsflow.oir_accounts
    (id, agency, loaner, type, number, number_type, party, party_number, party_number_type, created_at, call)
SELECT id, %(agency)s, loaner, type, number, number_type, party, party_number, party_number_type, created_at, call
FROM jsonb_populate_recordset(NULL::fbsflow.oir_accounts, %(rows)s)
ON CONFLICT (id) DO UPDATE
SET (type, number, number_type, party, party_number, party_number_type, call) = (
    excluded.type, excluded.number, excluded.number_type, excluded.party, excluded.party_number,
    excluded.party_number_type, coalesce(excluded.call, oir_accounts.call));

-- name: put_claims
INSERT INTO fbsflow.oir_claims (id, agency, bill_number, account, state, message)
SELECT id, %(agency)s, bill_number, account, state, message
FROM jsonb_populate_recordset(NULL::fbsflow.oir_claims, %(rows)s)
ON CONFLICT (id) DO UPDATE
SET (account, state, message) = (excluded.account, excluded.state, coalesce(excluded.message, oir_claims.message));

-- name: put_reductions
INSERT INTO fbsflow.oir_reductions (id, claim, reduction, part, amount, state)
SELECT id, claim, reduction, part, amount, 'sending'
FROM jsonb_populate_recordset(NULL::fbsflow.oir_reductions, %(rows)s)
ON CONFLICT (id) DO UPDATE SET state = 'sending';

-- name: touch_bills
-- A writer whose snapshot is older than this cannot see the claim, but now cannot lock the balance either.
UPDATE library.balances SET amount = amount WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s);

-- name: withdraw_claims
-- One that was recalled stays, so that it is never sent.
WITH recalled AS (
    UPDATE fbsflow.oir_claims SET state = 'deleted', account = NULL, message = NULL
    WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s) AND cancelled_at IS NOT NULL
)
DELETE FROM fbsflow.oir_claims WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s) AND cancelled_at IS NULL;

-- name: drop_empty_accounts
DELETE FROM fbsflow.oir_accounts a
WHERE agency = %(agency)s AND loaner = ANY (%(loaners)s) AND suspended_at IS NULL
  AND (SELECT id FROM fbsflow.oir_claims WHERE account = a.id LIMIT 1) IS NULL;

-- name: put_excess
WITH changed AS (
    SELECT id, excess AS before, coalesce((%(excess)s::jsonb ->> bill_number)::numeric, 0) AS after
    FROM fbsflow.oir_claims WHERE agency = %(agency)s AND bill_number = ANY (%(bills)s)
)
UPDATE fbsflow.oir_claims c SET excess = after FROM changed
WHERE c.id = changed.id AND before <> after
RETURNING c.bill_number, before, after;

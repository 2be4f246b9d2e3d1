-- An agency that the statistics do not know yet seems empty to the planner, which may then read all of it
-- for each row of a join. So rows are looked up by their whole key, in subqueries, or in one scan with ANY.

-- name: lock
SELECT pg_advisory_xact_lock(hashtextextended('balances ' || %(agency)s, 0));

-- name: queued
SELECT DISTINCT loaner FROM fbsflow.oir_queue WHERE agency = %(agency)s AND not_before <= now();

-- name: concerned
SELECT loaner FROM library.balances b
WHERE agency = %(agency)s AND fbsflow.balance_state(state) NOT IN ('paid', 'cancelled', 'written_off')
  AND amount > (SELECT coalesce(sum(amount), 0) FROM library.payments
                WHERE (agency, bill_number) = (b.agency, b.bill_number))
  AND (SELECT state FROM fbsflow.oir_claims WHERE (bill_number, agency) = (b.bill_number, b.agency)
       AND state <> 'waiting') IS NULL
UNION
SELECT loaner FROM fbsflow.balance_holds WHERE agency = %(agency)s AND state = 'held';

-- name: unsent
-- The unsent balances with something owed. `facts` are what an approver sees, and what a decision is about.
WITH examined AS (
    SELECT * FROM library.balances WHERE agency = %(agency)s AND loaner = ANY (%(loaners)s::text[])
), compared AS (
    -- Of two bills that look like one, the original is the one with a claim, or else the first by number.
    SELECT b.*, c.gone, coalesce(
        nullif(first_value(b.bill_number) OVER (
            PARTITION BY b.loaner, ltrim(b.bill_number, '0') ORDER BY c.gone DESC NULLS LAST, b.bill_number
        ), b.bill_number),
        CASE WHEN x.loans IS NOT NULL THEN nullif(first_value(b.bill_number) OVER (
            PARTITION BY b.loaner, b.kind, b.amount, b.created_at, x.loans ORDER BY c.gone DESC NULLS LAST, b.bill_number
        ), b.bill_number) END) AS original
    FROM examined b,
    LATERAL (SELECT bool_or(state <> 'waiting' OR unsure) AS gone FROM fbsflow.oir_claims
             WHERE (bill_number, agency) = (b.bill_number, b.agency)) c,
    LATERAL (SELECT array_agg(loan ORDER BY loan) AS loans FROM library.balance_loans
             WHERE (agency, bill_number) = (b.agency, b.bill_number)) x
), owed AS MATERIALIZED (
    SELECT b.agency, b.bill_number, b.loaner, b.amount,
           coalesce(b.original, (
               SELECT bill_number FROM fbsflow.oir_claims
               WHERE (bill_number, agency) = (nullif(b.migrated_bill_number, b.bill_number), b.agency)
                 AND cancelled_at IS NULL)) AS original,
           greatest(b.created_at, '0002-01-01')::date AS created_on,
           CASE WHEN fbsflow.balance_state(b.state) = 'unknown' THEN b.state END AS unknown_state
    FROM compared b
    WHERE CASE
        WHEN b.gone THEN false
        WHEN fbsflow.balance_state(b.state) IN ('paid', 'cancelled', 'written_off') THEN false
        WHEN b.created_at > statement_timestamp() AND NOT %(future_too)s THEN false
        -- Most balances are paid at the desk, which is quicker to see than what is owed.
        WHEN b.amount <= (SELECT sum(amount) FROM library.payments
                          WHERE (agency, bill_number) = (b.agency, b.bill_number)) THEN false
        ELSE (SELECT owed > 0 FROM library.balances_owed WHERE (agency, bill_number) = (b.agency, b.bill_number))
    END
)
SELECT b.bill_number, b.loaner, b.amount, b.created_on, b.unknown_state, l.age_in_doubt,
       b.original, l.young_responsible, l.placeholder, x.anothers_loan,
       md5(ROW(b.loaner, b.amount, b.created_on - date '2000-01-01', b.unknown_state, l.age_in_doubt,
               l.young_responsible, l.placeholder)::text) AS facts,
       (SELECT count(*) > 0 FROM fbsflow.oir_claims
        WHERE (former_bill, agency) = (b.bill_number, b.agency)) AS replaces_claim,
       %(claims)s AND (SELECT claim IS NULL AND coalesce(reason, 'held') IN ('held', 'declined')
                       FROM fbsflow.oir_balances
                       WHERE (agency, bill_number) = (b.agency, b.bill_number)) AS new_claim,
       h.kind AS hold, h.state AS hold_state, h.facts AS hold_facts
FROM owed b
CROSS JOIN LATERAL (
    SELECT bool_or(cpr_status_as_of IS NULL
                   AND (birth_date > adult) <> (library.birth_date_of(cpr) > adult)) IS TRUE AS age_in_doubt,
           bool_or(coalesce(birth_date, library.birth_date_of(cpr)) > adult AND (
               SELECT born > adult FROM fbsflow.oir_parties
               WHERE (agency, loaner, kind) = (l.agency, nullif(l.responsible, l.number), 'person')
           )) IS TRUE AS young_responsible,
           bool_or(cpr IN ('1111111111', '2222222222', '0101000000', '0101010000', '0101010101')
                   AND cpr_status_as_of IS NULL) IS TRUE AS placeholder
    FROM library.loaners l, LATERAL (SELECT b.created_on - interval '18 years' AS adult) born_by
    WHERE (agency, number, kind) = (b.agency, b.loaner, 'person')
) l
CROSS JOIN LATERAL (
    SELECT bool_or((
        SELECT loaner <> b.loaner AND b.loaner IS DISTINCT FROM (
            SELECT responsible FROM library.loaners WHERE (agency, number) = (loans.agency, loans.loaner))
        FROM library.loans WHERE (agency, id) = (x.agency, x.loan))) IS TRUE AS anothers_loan
    FROM library.balance_loans x WHERE (agency, bill_number) = (b.agency, b.bill_number)
) x
LEFT JOIN LATERAL (
    SELECT * FROM fbsflow.balance_holds WHERE (bill_number, agency || '') = (b.bill_number, b.agency) LIMIT 1
) h ON true
ORDER BY b.created_on, b.bill_number COLLATE "C";

-- name: held
SELECT bill_number, kind FROM fbsflow.balance_holds
WHERE agency = %(agency)s AND state = 'held' AND loaner = ANY (%(loaners)s::text[]);

-- name: held_by_day
-- Decided items count too. Otherwise a decision on part of a hold would release the rest.
SELECT held_at::date AS day, count(*) AS count, sum(amount) AS amount FROM fbsflow.balance_holds
WHERE (agency, kind) = (%(agency)s, %(kind)s)
GROUP BY 1 HAVING bool_or(state = 'held');

-- name: held_on
SELECT bill_number, loaner FROM fbsflow.balance_holds
WHERE (agency, kind, state) = (%(agency)s, %(kind)s, 'held') AND held_at::date = %(day)s;

-- name: claims_made
SELECT count(*) AS count, coalesce(sum((
    SELECT amount FROM library.balances WHERE (agency, bill_number) = (c.agency, c.bill_number))), 0) AS amount
FROM fbsflow.oir_claims c
WHERE agency = %(agency)s AND bill_number IS NOT NULL
  AND least(made_at, sent_at) >= %(first)s::date AND least(made_at, sent_at) < %(last)s::date + 1
  AND (%(approved_too)s OR (
      SELECT count(*) FROM fbsflow.balance_holds h
      WHERE (h.bill_number, h.agency || '') = (c.bill_number, c.agency) AND h.state = 'approved') = 0);

-- name: finished
-- Decisions on balances that are gone, and approvals that no limit counts any more.
SELECT kind, array_agg(bill_number) AS bills FROM fbsflow.balance_holds h
WHERE agency = %(agency)s AND state <> 'held' AND (
    (SELECT count(*) FROM library.balances WHERE (agency, bill_number) = (h.agency, h.bill_number)) = 0
    AND held_at < now() - interval '1 year'
    OR state = 'approved'
    AND (SELECT sent_at < current_date FROM fbsflow.oir_claims WHERE (bill_number, agency) = (h.bill_number, h.agency))
    AND NOT EXISTS (SELECT FROM fbsflow.balance_holds WHERE (agency, kind, state) = (%(agency)s, %(many)s, 'held')))
GROUP BY kind;

-- name: totals
WITH reduced AS (
    SELECT bill_number, sum(amount) AS amount FROM library.reductions WHERE agency = %(agency)s GROUP BY 1
), paid AS (
    SELECT bill_number, sum(amount) AS amount FROM library.payments WHERE agency = %(agency)s GROUP BY 1
), entries AS (
    SELECT bill_number,
           sum(amount) FILTER (WHERE kind = 'payment') AS paid,
           sum(amount) FILTER (WHERE kind = 'write_off') AS written_off,
           sum(amount) FILTER (WHERE kind IN ('payment_reversal', 'write_off_reversal')) AS reversed
    FROM library.debtor_entries WHERE agency = %(agency)s GROUP BY 1
), delivered AS (
    SELECT claim, sum(amount) AS amount FROM fbsflow.oir_reductions WHERE state = 'sent' GROUP BY 1
)
SELECT b.state, b.reason, count(*) AS count, sum(b.amount) AS amount,
       coalesce(sum(CASE b.state WHEN 'sent' THEN delivered.amount ELSE reduced.amount END), 0.00) AS reduced,
       coalesce(sum(paid.amount), 0.00) + coalesce(sum(entries.paid), 0.00) AS paid,
       coalesce(sum(entries.written_off), 0.00) AS written_off,
       coalesce(sum(entries.reversed), 0.00) AS reversed,
       coalesce(sum(reduced.amount - coalesce(delivered.amount, 0)) FILTER (WHERE b.state = 'sent'), 0.00)
           AS reductions_not_sent
FROM fbsflow.oir_balances b
LEFT JOIN reduced USING (bill_number)
LEFT JOIN paid USING (bill_number)
LEFT JOIN entries USING (bill_number)
LEFT JOIN delivered USING (claim)
WHERE b.agency = %(agency)s
GROUP BY b.state, b.reason;

-- name: accounts
SELECT a.id, a.loaner, a.party, a.type, a.created_at, a.suspended_at, a.suspended_because, a.closed,
       a.deletable_after, a.call, claims.*
FROM fbsflow.oir_accounts a,
LATERAL (
    SELECT count(*) AS claims, coalesce(sum(o.amount), 0.00) AS amount, coalesce(sum(o.owed), 0.00) AS owed
    FROM fbsflow.oir_claims c
    CROSS JOIN LATERAL (SELECT * FROM library.balances_owed
                        WHERE (agency, bill_number) = (c.agency, c.bill_number) OFFSET 0) o
    WHERE c.account = a.id
) claims
WHERE a.agency = %(agency)s
  AND (%(account)s::uuid IS NULL OR a.id = %(account)s)
  AND (NOT %(suspended)s OR a.suspended_at IS NOT NULL)
ORDER BY a.id LIMIT %(limit)s;

-- name: parked
SELECT id, agency, kind, sender_id, outcome, received_at FROM fbsflow.inbox
WHERE state = 'parked' AND kind = ANY (%(kinds)s)
  AND (%(agency)s::text IS NULL OR agency IS NULL OR agency = %(agency)s)
ORDER BY received_at DESC, id LIMIT %(limit)s;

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

-- name: balances
SELECT b.bill_number, b.loaner, b.kind, b.state, b.reason, b.claim, b.account, b.sent_at, b.amount,
       CASE WHEN b.created_at BETWEEN '1900-01-01' AND '2200-01-01' THEN b.created_at END AS created_at,
       o.reduced, o.paid_at_library, o.settled_by_debtor_system, o.owed
FROM fbsflow.oir_balances b
CROSS JOIN LATERAL (SELECT * FROM library.balances_owed
                    WHERE (agency, bill_number) = (b.agency, b.bill_number) OFFSET 0) o
WHERE b.agency = %(agency)s AND b.bill_number > %(after)s
  AND (%(state)s::text IS NULL OR b.state = %(state)s)
  AND (%(reason)s::text IS NULL OR b.reason = %(reason)s)
  AND (%(loaner)s::text IS NULL OR b.loaner = %(loaner)s)
  AND (%(bill_number)s::text IS NULL OR b.bill_number = %(bill_number)s)
  AND (%(account)s::uuid IS NULL OR b.account = %(account)s)
ORDER BY b.bill_number LIMIT %(limit)s;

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
WHERE a.agency = %(agency)s AND (%(after)s::uuid IS NULL OR a.id > %(after)s)
  AND (%(loaner)s::text IS NULL OR a.loaner = %(loaner)s)
  AND (%(account)s::uuid IS NULL OR a.id = %(account)s)
  AND (NOT %(suspended)s OR a.suspended_at IS NOT NULL)
ORDER BY a.id LIMIT %(limit)s;

-- name: entries
SELECT id, kind, amount, made_at FROM library.debtor_entries
WHERE (agency, bill_number) = (%(agency)s, %(bill_number)s) ORDER BY made_at, id;

-- name: parked
SELECT id, agency, kind, sender_id, outcome, received_at FROM fbsflow.inbox
WHERE state = 'parked' AND kind = ANY (%(kinds)s)
  AND (%(agency)s::text IS NULL OR agency IS NULL OR agency = %(agency)s)
ORDER BY received_at DESC, id LIMIT %(limit)s OFFSET %(offset)s;

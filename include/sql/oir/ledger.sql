-- name: totals
-- The sums follow library.balances_owed, but are joined as whole tables, which is quicker for all balances.
WITH lowered AS (
    SELECT bill_number, sum(amount) AS amount FROM fbsflow.oir_lowerings WHERE agency = %(agency)s GROUP BY 1
), paid AS (
    SELECT bill_number, sum(amount) AS amount FROM library.payments WHERE agency = %(agency)s GROUP BY 1
), set_aside AS (
    SELECT bill_number, sum(paid) AS amount FROM fbsflow.set_aside
    WHERE agency = %(agency)s AND NOT discarded GROUP BY 1
), entries AS (
    SELECT bill_number, paid, written_off,
           least(paid, payments_reversed) + least(written_off, write_offs_reversed) AS reversed
    FROM (
        SELECT bill_number,
               coalesce(sum(amount) FILTER (WHERE kind = 'payment'), 0) AS paid,
               coalesce(sum(amount) FILTER (WHERE kind = 'write_off'), 0) AS written_off,
               coalesce(sum(amount) FILTER (WHERE kind = 'payment_reversal'), 0) AS payments_reversed,
               coalesce(sum(amount) FILTER (WHERE kind = 'write_off_reversal'), 0) AS write_offs_reversed
        FROM library.debtor_entries WHERE agency = %(agency)s GROUP BY 1
    ) sums
), delivered AS (
    SELECT claim, sum(amount) AS amount FROM fbsflow.oir_reductions WHERE state = 'sent' GROUP BY 1
), bills AS (
    SELECT b.state, b.reason, b.amount,
           coalesce(CASE b.state WHEN 'sent' THEN delivered.amount ELSE lowered.amount END, 0.00) AS reduced,
           coalesce(paid.amount, 0.00) + coalesce(entries.paid, 0.00)
               + coalesce(CASE WHEN b.state NOT IN ('sent', 'deleted') THEN set_aside.amount END, 0.00) AS paid,
           coalesce(entries.written_off, 0.00) AS written_off, coalesce(entries.reversed, 0.00) AS reversed,
           CASE b.state WHEN 'sent' THEN lowered.amount - coalesce(delivered.amount, 0) END AS reductions_not_sent
    FROM fbsflow.oir_balances b
    LEFT JOIN lowered USING (bill_number)
    LEFT JOIN paid USING (bill_number)
    LEFT JOIN set_aside USING (bill_number)
    LEFT JOIN entries USING (bill_number)
    LEFT JOIN delivered USING (claim)
    WHERE b.agency = %(agency)s
)
SELECT state, reason, count(*) AS count, sum(amount) AS amount, sum(reduced) AS reduced,
       sum(greatest(paid, CASE state WHEN 'deleted' THEN amount - reduced - written_off + reversed END)) AS paid,
       sum(written_off) AS written_off, sum(reversed) AS reversed,
       coalesce(sum(reductions_not_sent), 0.00) AS reductions_not_sent
FROM bills GROUP BY state, reason;

-- name: concerns
SELECT concern, count(*) FROM fbsflow.oir_claims, unnest(noticed) concern
WHERE agency = %(agency)s AND noticed <> '{}' GROUP BY 1 ORDER BY 1;

-- name: concerned_claims
SELECT account, bill_number, concern FROM fbsflow.oir_claims, unnest(noticed) concern
WHERE agency = %(agency)s AND noticed <> '{}' ORDER BY bill_number, concern LIMIT %(limit)s;

-- name: accounts
SELECT a.id, a.loaner, a.party, a.type, a.created_at, a.suspended_at, a.suspended_because, a.closed,
       a.deletable_after, a.call, claims.*
FROM fbsflow.oir_accounts a,
LATERAL (
    SELECT count(*) AS claims, coalesce(sum(o.amount), 0.00) AS amount, coalesce(sum(o.owed), 0.00) AS owed
    FROM fbsflow.oir_claims_owed o WHERE o.account = a.id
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

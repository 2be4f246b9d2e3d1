-- name: keys
SELECT ARRAY(SELECT bill_number FROM library.balances WHERE (agency, loaner) = (%(agency)s, %(number)s)) AS bills,
       ARRAY(SELECT id FROM library.loans WHERE (agency, loaner) = (%(agency)s, %(number)s)) AS loans,
       ARRAY(SELECT id::text FROM fbsflow.oir_accounts
             WHERE agency = %(agency)s AND %(number)s IN (loaner, party)) AS accounts;

-- name: loaner
SELECT * FROM library.loaners WHERE (agency, number) = (%(agency)s, %(number)s);

-- name: sent_to
SELECT sent_at AS at, 'The municipality''s debtor system' AS recipient,
       'CPR or CVR number, amount and title for bill ' || bill_number AS what
FROM fbsflow.oir_claims
WHERE agency = %(agency)s AND state IN ('sent', 'deleted')
  AND (bill_number = ANY (%(bills)s) OR account = ANY (%(accounts)s::uuid[]))
UNION ALL
SELECT NULL, 'The CPR register', 'CPR number, for a subscription to changes' FROM fbsflow.cpr_subscriptions
WHERE agency = %(agency)s AND cpr = ANY (%(cprs)s) AND subscribed
UNION ALL
SELECT cpr_looked_up_on, 'The CPR register', 'CPR number, for the latest lookup' FROM library.loaners
WHERE (agency, number) = (%(agency)s, %(number)s) AND cpr_looked_up_on IS NOT NULL
UNION ALL
SELECT finished_at, 'The loaner or their responsible, by ' || channel, 'A notice: ' || kind FROM fbsflow.notices
WHERE (agency, loaner) = (%(agency)s, %(number)s) AND state = 'sent'
ORDER BY at;

-- name: former_numbers
SELECT * FROM fbsflow.cpr_former_numbers WHERE former = ANY (%(cprs)s);

-- name: messages
SELECT id, kind, state, created_at, finished_at, body FROM fbsflow.outbox
WHERE kind = 'oir.registration' AND subject = ANY (%(accounts)s) ORDER BY position;

-- name: tasks
SELECT kind, text, opened_at, closed_at FROM fbsflow.staff_tasks
WHERE agency = %(agency)s
  AND CASE WHEN kind ~ '^(cpr|notices)\.' THEN subject = ANY (%(called)s)
           ELSE kind ~ '^(oir|database)\.' AND subject = ANY (%(bills)s::text[] || %(accounts)s::text[]) END
ORDER BY id;

-- name: audit
SELECT at, actor, action, outcome FROM fbsflow.audit
WHERE agency = %(agency)s AND left(subject, 100) = ANY (%(called)s::text[] || %(accounts)s::text[])
  AND action ~ '^(cpr|notices|loaner|console\.reveal|oir\.(registration|lift|status|delete))'
ORDER BY id;

-- name: changes
SELECT at, kind, data FROM library.changes
WHERE agency = %(agency)s AND key = ANY (%(number)s::text || %(bills)s::text[])
  AND CASE entity WHEN 'loaner' THEN key = %(number)s ELSE key = ANY (%(bills)s) END
ORDER BY id;

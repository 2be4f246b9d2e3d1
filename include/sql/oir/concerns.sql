-- name: changed
SELECT w.* FROM unnest(%(bills)s::text[]) wanted (number),
LATERAL (SELECT * FROM fbsflow.oir_concerns WHERE (agency, bill_number) = (%(agency)s, wanted.number) OFFSET 0) w
WHERE w.concerns <> w.noticed;

-- name: overlooked
SELECT bill_number FROM fbsflow.oir_concerns WHERE agency = %(agency)s AND concerns <> noticed;

-- name: note
UPDATE fbsflow.oir_claims SET noticed = %(concerns)s WHERE id = %(claim)s;

-- name: on_account
SELECT count(*) AS claims, sum(o.owed) AS owed
FROM fbsflow.oir_claims c JOIN fbsflow.oir_claims_owed o USING (id)
WHERE c.account = %(account)s AND %(concern)s = ANY (c.noticed);

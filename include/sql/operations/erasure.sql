-- name: tables
-- The tables that can hold something about a loaner, with the columns that tie a row to one.
SELECT n.nspname AS schema, c.relname AS name, array_agg(a.attname::text ORDER BY a.attnum) AS columns
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
WHERE n.nspname IN ('library', 'fbsflow') AND c.relkind = 'r'
GROUP BY 1, 2
HAVING bool_or(a.attname IN ('loaner', 'cpr', 'bill_number', 'loan'))
ORDER BY 1 DESC, 2;

-- name: people
-- Every CPR number that these loaners have had, and what tasks and the audit trail call them.
SELECT l.number, l.name, coalesce(l.cpr, l.replacement_cpr) IS NOT NULL AS had_cpr, known.numbers,
       array_remove(ARRAY[l.number, (SELECT 'ref-' || id FROM fbsflow.cpr_references
                                     WHERE (agency, loaner) = (l.agency, l.number))], NULL) AS called,
       digits ~ '^(0?[1-9]|[1278][0-9]|[39][01]|6[1-9])(0[1-9]|1[0-2])[0-9]{6}$'
           OR EXISTS (SELECT FROM unnest(known.numbers) n WHERE strpos(digits, ltrim(n, '0')) > 0) AS number_is_cpr
FROM library.loaners l, translate(l.number, ' -', '') digits,
LATERAL (SELECT array_remove(
    ARRAY[l.cpr, nullif(translate(l.replacement_cpr, ' -', ''), '')]
    || ARRAY(SELECT former FROM fbsflow.cpr_former_numbers WHERE current = l.cpr), NULL) AS numbers) known
WHERE l.agency = %(agency)s AND l.number = ANY (%(numbers)s)
ORDER BY l.number;

-- name: lock
SELECT FROM library.loaners WHERE agency = %(agency)s AND number = ANY (%(numbers)s) ORDER BY number FOR UPDATE;

-- name: due
SELECT agency, array_agg(number) AS numbers FROM library.loaners l
WHERE deleted_on < current_date - %(days)s::int
  AND NOT EXISTS (SELECT FROM fbsflow.erased_loaners WHERE (stand_in, agency) = (l.number, l.agency))
GROUP BY agency;

-- name: open_business
-- Their own, and that of those they answer for.
SELECT number, sum(bills) AS bills, sum(owed) AS owed, sum(loans) AS loans
FROM unnest(%(numbers)s::text[]) number,
LATERAL (SELECT number AS own UNION
         SELECT c.number FROM library.loaners c WHERE (responsible, agency) = (number.number, %(agency)s)) answered,
LATERAL (SELECT count(*) AS bills, coalesce(sum(o.owed), 0) AS owed
         FROM library.balances b,
         LATERAL (SELECT owed FROM library.balances_owed
                  WHERE (agency, bill_number) = (b.agency, b.bill_number) OFFSET 0) o
         WHERE (b.agency, b.loaner) = (%(agency)s, own) AND o.owed <> 0
           -- What the library has closed or a person has declined is not going to be paid.
           AND coalesce((SELECT reason FROM fbsflow.oir_balances
                         WHERE (agency, bill_number) = (b.agency, b.bill_number)), '')
               NOT IN ('closed', 'in_collection', 'declined')) money,
LATERAL (SELECT count(*) AS loans FROM library.loans
         WHERE (agency, loaner) = (%(agency)s, own) AND returned_at IS NULL) lent
GROUP BY number HAVING sum(bills) + sum(loans) > 0;

-- name: accounts
SELECT id, loaner, party, number, party_number FROM fbsflow.oir_accounts
WHERE agency = %(agency)s AND (loaner = ANY (%(numbers)s) OR party = ANY (%(numbers)s)
                               OR number = ANY (%(cprs)s) OR party_number = ANY (%(cprs)s));

-- name: close_accounts
UPDATE fbsflow.oir_accounts SET closed = true, deletable_after = '-infinity' WHERE id = ANY (%(accounts)s);

-- name: unshared
-- The CPR numbers that no loaner has any more: in this agency, and in any.
SELECT coalesce(array_agg(n) FILTER (WHERE NOT %(agency)s = ANY (agencies)), '{}') AS here,
       coalesce(array_agg(n) FILTER (WHERE agencies = '{}'), '{}') AS anywhere
FROM unnest(%(cprs)s::text[]) n,
LATERAL (SELECT ARRAY(SELECT agency FROM library.loaners
                      WHERE cpr IN (n, (SELECT current FROM fbsflow.cpr_former_numbers WHERE former = n))) AS agencies) a;

-- name: remember
INSERT INTO fbsflow.erased_loaners
    (id, agency, number_checksum, stand_in, identity_checksums, had_cpr, by_retention)
OVERRIDING SYSTEM VALUE
SELECT id, %(agency)s, fbsflow.erasure_checksum(%(agency)s, p.number),
       CASE WHEN p.number_is_cpr THEN 'erased-' || id ELSE p.number END,
       fbsflow.erasure_identity(%(agency)s, p.name, VARIADIC p.numbers), p.had_cpr, %(by_retention)s
FROM (SELECT *, nextval(pg_get_serial_sequence('fbsflow.erased_loaners', 'id')) AS id
      FROM json_to_recordset(%(people)s::json)
          p (number text, name text, numbers text[], had_cpr boolean, number_is_cpr boolean)) p
ON CONFLICT DO NOTHING
RETURNING stand_in;

-- name: keep_protected
-- A child is taken to live with its responsible, so that protection must outlast the erasure.
INSERT INTO fbsflow.cpr_protected_loaners (agency, loaner)
SELECT agency, number FROM library.loaners WHERE agency = %(agency)s AND number = ANY (%(numbers)s) AND protected
ON CONFLICT DO NOTHING;

-- name: guards_a_child
SELECT FROM fbsflow.cpr_protected_loaners WHERE (agency, loaner) = (%(agency)s, %(number)s);

-- name: rewrite_loaners
-- The triggers that keep a loaner erased do the work here too, as they do for every later import.
UPDATE library.loaners SET name = '(erased)', deleted_on = coalesce(deleted_on, current_date)
WHERE agency = %(agency)s AND number = ANY (%(numbers)s);

-- name: rewrite_history
WITH children AS (
    UPDATE library.loaners SET responsible = fbsflow.erased_as(agency, responsible)
    WHERE agency = %(agency)s AND responsible = ANY (%(renamed)s)
), loans AS (
    UPDATE library.loans SET loaner = loaner
    WHERE cardinality(%(renamed)s::text[]) > 0
      AND agency = %(agency)s AND (loaner = ANY (%(renamed)s) OR primary_loaner = ANY (%(renamed)s))
), reservations AS (
    UPDATE library.reservations SET loaner = loaner WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s)
), members AS (
    DELETE FROM library.loaner_group_members WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s)
), bills AS (
    UPDATE library.balances SET loaner = loaner WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s)
    RETURNING bill_number
), set_aside AS (
    UPDATE fbsflow.set_aside SET data = data - '{loaner, text, reason}'::text[]
    WHERE agency = %(agency)s AND bill_number IN (SELECT bill_number FROM bills)
)
UPDATE library.reductions SET reason = NULL
WHERE agency = %(agency)s AND bill_number IN (SELECT bill_number FROM bills) AND reason IS NOT NULL;

-- name: held
-- A declined balance stays declined, or it would be claimed from whoever has the loaner number next.
SELECT kind, array_agg(subject) AS subjects FROM fbsflow.holds
WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s)
  AND NOT (starts_with(kind, 'balances.') AND state = 'declined' AND loaner <> ALL (%(renamed)s::text[]))
GROUP BY kind;

-- name: traces
WITH feed AS (
    DELETE FROM library.changes WHERE entity = 'loaner' AND agency = %(agency)s AND key = ANY (%(numbers)s)
), tasks AS (
    DELETE FROM fbsflow.staff_tasks
    WHERE agency = %(agency)s AND subject = ANY (%(called)s) AND kind ~ '^(cpr|notices)\.' AND hold IS NULL
), copies AS (
    -- A child's notice names the parent, and a pupil's receipt the teacher.
    DELETE FROM fbsflow.notices_copies WHERE agency = %(agency)s AND people && %(numbers)s::text[]
), addressed AS (
    DELETE FROM fbsflow.notices WHERE agency = %(agency)s AND party = ANY (%(numbers)s)
), uploads AS (
    -- An upload that waits to be confirmed is a whole export, which cannot be searched.
    DELETE FROM fbsflow.import_uploads WHERE agency = %(agency)s OR agency IS NULL
), absent AS (
    -- It tells a complete export that the loaner is back.
    DELETE FROM fbsflow.absent_loaners
    WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s) AND loaner <> ALL (%(may_return)s::text[])
), refusals AS (
    DELETE FROM fbsflow.refusals WHERE agency = %(agency)s AND record = ANY (%(called)s || %(cprs)s)
), calls AS (
    -- An account whose only claim was refused and then withdrawn has gone, and left its call behind.
    UPDATE fbsflow.outbox o SET body = NULL
    WHERE agency = %(agency)s AND (kind, state) = ('oir.registration', 'refused') AND body IS NOT NULL
      AND EXISTS (SELECT FROM unnest(%(here)s::text[]) cpr WHERE position(convert_to(cpr, 'UTF8') IN o.body) > 0)
), unprotected AS (
    DELETE FROM fbsflow.cpr_protected_loaners k WHERE agency = %(agency)s AND loaner = ANY (%(numbers)s)
    AND NOT EXISTS (SELECT FROM library.loaners
                    WHERE (responsible, agency) = (k.loaner, k.agency) AND number <> responsible)
), former AS (
    DELETE FROM fbsflow.cpr_former_numbers f WHERE current = ANY (%(anywhere)s)
    AND NOT EXISTS (SELECT FROM fbsflow.cpr_protections WHERE cpr = f.current AND (active OR starts_on IS NOT NULL))
), protections AS (
    DELETE FROM fbsflow.cpr_protections WHERE cpr = ANY (%(anywhere)s) AND NOT active AND starts_on IS NULL
)
UPDATE fbsflow.inbox SET body = NULL
WHERE agency = %(agency)s AND state = 'applied' AND kind NOT LIKE 'invoices.%%'
  AND EXISTS (SELECT FROM unnest(%(here)s::text[]) cpr WHERE position(convert_to(cpr, 'UTF8') IN body) > 0);

-- name: still_protected
SELECT EXISTS (SELECT FROM fbsflow.cpr_protections WHERE cpr = ANY (%(cprs)s) AND (active OR starts_on IS NOT NULL));

-- name: readmit
DELETE FROM fbsflow.erased_loaners
WHERE (agency, number_checksum) = (%(agency)s, fbsflow.erasure_checksum(%(agency)s, %(number)s))
RETURNING stand_in, erased_on;

-- name: undelete
-- The erasure set this day, and an export need not have the column.
UPDATE library.loaners SET deleted_on = NULL
WHERE (agency, number, deleted_on) = (%(agency)s, %(number)s, %(erased_on)s);

-- name: number_of
SELECT coalesce(
    (SELECT number FROM library.loaners WHERE (agency, number) = (%(agency)s, %(loaner)s)),
    (SELECT loaner FROM fbsflow.cpr_references
     WHERE agency = %(agency)s AND id = substring(%(loaner)s FROM '^ref-(\d{1,18})$')::bigint),
    fbsflow.erased_as(%(agency)s, %(loaner)s));

-- name: is_erased
SELECT FROM fbsflow.erased_loaners WHERE (stand_in, agency) = (%(number)s, %(agency)s);

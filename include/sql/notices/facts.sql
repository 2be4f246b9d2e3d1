-- name: names
SELECT 'branch' AS of, isil AS id,
       ARRAY[name, short_name, street, zip_code, city, phone, email, website, opening_hours] AS says
FROM library.branches WHERE agency = %(agency)s
UNION ALL SELECT 'department', id, ARRAY[name, short_name] FROM library.departments WHERE agency = %(agency)s
UNION ALL SELECT 'location', id, ARRAY[name, short_name] FROM library.locations WHERE agency = %(agency)s
UNION ALL SELECT 'sublocation', id, ARRAY[name, short_name] FROM library.sublocations WHERE agency = %(agency)s
UNION ALL SELECT 'group', id, ARRAY[name, parent] FROM library.loaner_groups WHERE agency = %(agency)s
UNION ALL SELECT 'theme', id, ARRAY[name, department, location, sublocation] FROM library.themes
WHERE agency = %(agency)s;

-- name: loaners
-- In the queries below, OFFSET 0 keeps each look-up on its index while a table's statistics are stale.
SELECT l.number, l.kind, l.name, nullif(btrim(l.email), '') AS email, l.language,
       l.street, l.co_name, l.zip_code, l.city, l.country_code, l.foreign_address,
       CASE WHEN l.birth_date IS NOT NULL OR l.replacement_cpr IS NULL THEN l.birth_date
            ELSE (SELECT born FROM fbsflow.oir_parties WHERE (agency, loaner) = (l.agency, l.number))
       END AS birth_date,
       l.ean, l.responsible, l.protected,
       coalesce(l.deleted_on <= %(day)s, false) OR l.cpr_status IS NOT DISTINCT FROM '90' AS gone,
       ARRAY(SELECT loaner_group FROM library.loaner_group_members
             WHERE (agency, loaner) = (l.agency, l.number)) AS groups,
       l.cpr, nullif(ltrim(translate(l.cvr, ' -', ''), 'DKdk'), '') AS cvr,
       EXISTS (SELECT FROM library.loaners
               WHERE cpr_status = '90' AND (lower(btrim(email)), agency) = (lower(btrim(l.email)), l.agency)
               OFFSET 0) AS email_of_the_dead,
       EXISTS (SELECT FROM fbsflow.doubted_loaners WHERE (agency, loaner) = (l.agency, l.number) OFFSET 0)
           OR EXISTS (SELECT FROM fbsflow.cpr_awaited_loaners WHERE (agency, loaner) = (l.agency, l.number) OFFSET 0)
           AS unconfirmed,
       l.branch, l.phone, l.gender, l.card_number, l.blocked_reason, l.note_to_loaner
FROM unnest(%(ids)s::text[]) wanted (number),
LATERAL (SELECT * FROM library.loaners WHERE (agency, number) = (%(agency)s, wanted.number) OFFSET 0) l;

-- name: loans
SELECT l.id, l.loaner, l.primary_loaner, l.automatic, l.branch, l.loaned_at::date AS loaned_on,
       greatest(l.due_on, r.due_on) AS due_on, r.renewed_on, r.renewals,
       l.returned_at::date AS returned_on, coalesce(l.returned_branch, l.branch) AS returned_branch,
       (SELECT min(note) FROM library.reservations WHERE (agency, loan) = (l.agency, l.id)) AS reservation_note,
       m.item_number, m.acquired_on, m.price, m.note,
       (SELECT name FROM library.material_groups WHERE (agency, id) = (m.agency, m.material_group))
           AS material_group,
       b.mono_or_serial = 'p' OR m.periodical_name IS NOT NULL AS periodical, m.periodical_name,
       ARRAY[m.branch, m.department, p.location, p.sublocation] AS home,
       ARRAY[p.active_branch, p.active_department, p.active_location, p.active_sublocation] AS active,
       p.last_scanned_branch, p.float_group, p.theme, b.faust, b.title, b.author, b.classification, b.type
FROM unnest(%(ids)s::text[]) wanted (id),
LATERAL (SELECT * FROM library.loans WHERE (agency, id) = (%(agency)s, wanted.id) OFFSET 0) l,
LATERAL (SELECT max(due_on) AS due_on, max(renewed_at)::date AS renewed_on,
                json_object_agg(id, json_build_object('branch', branch, 'tentative', tentative)
                                ORDER BY renewed_at) AS renewals
         FROM library.renewals
         WHERE (agency, loan) = (l.agency, l.id) AND renewed_at::date <= %(day)s) r,
LATERAL (SELECT * FROM library.materials WHERE (agency, item_number) = (l.agency, l.item_number) OFFSET 0) m,
LATERAL (SELECT * FROM library.records WHERE (agency, faust) = (m.agency, m.faust) OFFSET 0) b
LEFT JOIN LATERAL (SELECT * FROM library.placements
                   WHERE (agency, item_number) = (m.agency, m.item_number) OFFSET 0) p ON true;

-- name: out
SELECT l.loaner, l.id FROM unnest(%(ids)s::text[]) wanted (number),
LATERAL (SELECT * FROM library.loans
         WHERE (agency, loaner) = (%(agency)s, wanted.number) AND returned_at IS NULL OFFSET 0) l
WHERE l.loaned_at::date <= %(day)s;

-- name: summaries
WITH back_since AS MATERIALIZED (
    SELECT id, loaner, loaned_at, due_on FROM library.loans
    WHERE agency = %(agency)s AND returned_at >= %(day)s::date + 1 AND loaner = ANY (%(ids)s::text[])
)
SELECT wanted.number,
       (SELECT coalesce(sum(owed), 0.00) FROM fbsflow.stated_balances
        WHERE (agency, loaner) = (%(agency)s, wanted.number)) AS balance,
       held.next_due_on, held.loans, held.late,
       (SELECT count(*) FROM library.reservations
        WHERE (agency, loaner) = (%(agency)s, wanted.number) AND ready_on <= %(day)s
          AND coalesce(closed_on > %(day)s, loan IS NULL)) AS reservations_ready
FROM unnest(%(ids)s::text[]) wanted (number),
LATERAL (
    SELECT min(d.due_on) AS next_due_on, count(*) AS loans, count(*) FILTER (WHERE d.due_on < %(day)s) AS late
    FROM (SELECT id, loaned_at, due_on FROM library.loans
          WHERE (agency, loaner) = (%(agency)s, wanted.number) AND returned_at IS NULL
          UNION ALL SELECT id, loaned_at, due_on FROM back_since WHERE loaner = wanted.number) l,
    LATERAL (SELECT greatest(l.due_on, max(due_on)) AS due_on FROM library.renewals
             WHERE (agency, loan) = (%(agency)s, l.id) AND renewed_at::date <= %(day)s) d
    WHERE l.loaned_at::date <= %(day)s
) held;

-- name: balances
SELECT s.loaner, s.bill_number, b.kind, s.owed, b.created_at::date AS created_on, b.balance_date, b.due_on, b.text,
       s.in_collection, b.migrated_bill_number,
       ARRAY(SELECT loan FROM fbsflow.balance_loan_days WHERE (agency, bill_number) = (b.agency, b.bill_number)
             ORDER BY due_on, item_number) AS loans,
       CASE WHEN s.claimed THEN s.liable END AS party, s.loan_due_on
FROM unnest(%(ids)s::text[]) wanted (number),
LATERAL (SELECT * FROM fbsflow.stated_balances WHERE (agency, loaner) = (%(agency)s, wanted.number) OFFSET 0) s,
LATERAL (SELECT * FROM library.balances WHERE (agency, bill_number) = (s.agency, s.bill_number) OFFSET 0) b
ORDER BY b.created_at, b.bill_number;

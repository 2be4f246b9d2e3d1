-- udlaan and forny. A renewal has its own branch and handle type, and takes the rest from its loan.
WITH events AS (
    SELECT false AS renewal, branch, handle_type, item_number, department, recipient_code, birth_year, loaner
    FROM library.loans
    WHERE agency = %(agency)s AND loaned_at >= %(start)s AND loaned_at < %(end)s
    UNION ALL
    SELECT true, n.branch, n.handle_type, l.item_number, l.department, l.recipient_code, l.birth_year, l.loaner
    FROM library.renewals n
    JOIN library.loans l ON (l.agency, l.id) = (n.agency, n.loan)
    WHERE n.agency = %(agency)s AND n.renewed_at >= %(start)s AND n.renewed_at < %(end)s
)
SELECT e.branch AS unit, d.affiliation, r.mono_or_serial, e.handle_type, e.recipient_code,
       r.general_term, r.specific_term,
       coalesce(e.birth_year, date_part('year', p.birth_date)::int) AS birth_year,
       g.long_term::text AS long_term,
       count(*) FILTER (WHERE NOT e.renewal) AS loans,
       count(*) FILTER (WHERE e.renewal) AS renewals
FROM events e
JOIN library.materials m ON (m.agency, m.item_number) = (%(agency)s, e.item_number)
JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
JOIN library.material_groups g ON (g.agency, g.id) = (m.agency, m.material_group)
LEFT JOIN library.departments d ON (d.agency, d.id) = (m.agency, coalesce(e.department, m.department))
LEFT JOIN library.loaners p ON (p.agency, p.number) = (m.agency, e.loaner)
WHERE NOT m.interlibrary
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, g.long_term;

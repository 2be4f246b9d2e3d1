-- forny. A renewal has its own branch and handle type, and takes the rest from its loan.
SELECT n.branch AS unit, d.affiliation, r.mono_or_serial, n.handle_type, l.recipient_code,
       r.general_term, r.specific_term,
       coalesce(l.birth_year, date_part('year', p.birth_date)::int) AS birth_year,
       g.long_term::text AS long_term, count(*) AS renewals
FROM library.renewals n
JOIN library.loans l ON (l.agency, l.id) = (n.agency, n.loan)
JOIN (
    library.materials m
    JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
    JOIN library.material_groups g ON (g.agency, g.id) = (m.agency, m.material_group)
) ON (m.agency, m.item_number) = (l.agency, l.item_number)
LEFT JOIN library.departments d ON (d.agency, d.id) = (l.agency, coalesce(l.department, m.department))
LEFT JOIN library.loaners p ON (p.agency, p.number) = (l.agency, CASE WHEN l.birth_year IS NULL THEN l.loaner END)
WHERE n.agency = %(agency)s AND n.renewed_at >= %(start)s AND n.renewed_at < %(end)s AND NOT m.interlibrary
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, g.long_term;

-- udlaan. Keep renewals.sql in step.
SELECT l.branch AS unit, d.affiliation, r.mono_or_serial, l.handle_type, l.recipient_code,
       r.general_term, r.specific_term,
       coalesce(l.birth_year, date_part('year', p.birth_date)::int) AS birth_year,
       g.long_term::text AS long_term, count(*) AS loans
FROM library.loans l
JOIN (
    library.materials m
    JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
    JOIN library.material_groups g ON (g.agency, g.id) = (m.agency, m.material_group)
) ON (m.agency, m.item_number) = (l.agency, l.item_number)
LEFT JOIN library.departments d ON (d.agency, d.id) = (l.agency, coalesce(l.department, m.department))
LEFT JOIN library.loaners p ON (p.agency, p.number) = (l.agency, CASE WHEN l.birth_year IS NULL THEN l.loaner END)
WHERE l.agency = %(agency)s AND l.loaned_at >= %(start)s AND l.loaned_at < %(end)s AND NOT m.interlibrary
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, g.long_term;

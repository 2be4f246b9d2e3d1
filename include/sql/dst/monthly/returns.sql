-- Returns per day, title and the branch that made the loan.
SELECT l.returned_at::date AS day, l.branch AS branch, d.affiliation, r.faust, r.mono_or_serial,
       r.general_term, r.specific_term, m.interlibrary::text AS interlibrary, count(*) AS count
FROM library.loans l
JOIN library.materials m ON (m.agency, m.item_number) = (l.agency, l.item_number)
JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
LEFT JOIN library.departments d ON (d.agency, d.id) = (l.agency, coalesce(l.department, m.department))
WHERE l.agency = %(agency)s AND l.returned_at >= %(start)s AND l.returned_at < %(end)s
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8
ORDER BY 1, 2, 3, 4, 5, 6, 7, 8;

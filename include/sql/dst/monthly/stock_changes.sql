-- Materials acquired and discarded per day, branch and title. Other libraries' materials are not stock.
SELECT c.day, m.branch, d.affiliation, r.faust, r.mono_or_serial, r.general_term, r.specific_term,
       m.material_group, c.change, count(*) AS count
FROM library.materials m
CROSS JOIN LATERAL (VALUES (m.acquired_on, 'acquired'), (m.discarded_on, 'discarded')) AS c (day, change)
JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
LEFT JOIN library.departments d ON (d.agency, d.id) = (m.agency, m.department)
WHERE m.agency = %(agency)s AND NOT m.interlibrary AND c.day BETWEEN %(first_day)s AND %(last_day)s
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9
ORDER BY 1, 2, 3, 4, 5, 6, 7, 8, 9;

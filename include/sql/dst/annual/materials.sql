-- bestmon, tilvmon and afgamon. What is discarded on 31 December is gone when the year ends.
SELECT m.branch AS unit, d.affiliation, r.general_term, r.specific_term,
       count(*) FILTER (WHERE m.acquired_on < %(first_day)s
                          AND coalesce(m.discarded_on, 'infinity') >= %(first_day)s) AS opening,
       count(*) FILTER (WHERE m.acquired_on BETWEEN %(first_day)s AND %(last_day)s) AS added,
       count(*) FILTER (WHERE m.discarded_on BETWEEN %(first_day)s AND %(last_day)s) AS removed,
       count(*) FILTER (WHERE m.acquired_on <= %(last_day)s
                          AND coalesce(m.discarded_on, 'infinity') > %(last_day)s) AS closing
FROM library.materials m
JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
JOIN library.material_groups g ON (g.agency, g.id) = (m.agency, m.material_group)
LEFT JOIN library.departments d ON (d.agency, d.id) = (m.agency, m.department)
WHERE m.agency = %(agency)s AND r.mono_or_serial = 'm'
  AND NOT m.interlibrary AND NOT g.temporary AND NOT g.long_term
GROUP BY 1, 2, 3, 4;

-- The materials whose loans and renewals count, with the columns that they give to udlaan and forny.
-- A material's key is an 8-byte hash. Among a million materials, the chance that two share one is 1 in 36 million.
SELECT d.affiliation AS home_affiliation, m.mono_or_serial, m.general_term, m.specific_term,
       g.long_term::text, m.keys
FROM (
    SELECT m.department, m.material_group, r.mono_or_serial, r.general_term, r.specific_term,
           string_agg(int8send(hashtextextended(m.item_number, 0)), '') AS keys
    FROM library.materials m
    JOIN library.records r ON (r.agency, r.faust) = (m.agency, m.faust)
    WHERE m.agency = %(agency)s AND NOT m.interlibrary
    GROUP BY 1, 2, 3, 4, 5
) m
JOIN library.material_groups g ON (g.agency, g.id) = (%(agency)s, m.material_group)
LEFT JOIN library.departments d ON (d.agency, d.id) = (%(agency)s, m.department);

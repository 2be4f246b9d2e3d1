-- forny, in the form of loans.sql. A renewal has its own branch and handle type, and takes the rest from its loan.
SELECT n.unit, (n.department IS NOT NULL)::text AS has_department, d.affiliation, n.handle_type,
       n.recipient_code, n.birth_year, n.keys
FROM (
    SELECT n.branch AS unit, l.department, n.handle_type, l.recipient_code, l.birth_year,
           string_agg(int8send(hashtextextended(l.item_number, 0))
                      || int8send(coalesce(hashtextextended(l.loaner, 0), 0)), '') AS keys
    FROM library.renewals n
    JOIN library.loans l ON (l.agency, l.id) = (n.agency, n.loan)
    WHERE n.agency = %(agency)s AND n.renewed_at >= %(start)s AND n.renewed_at < %(end)s
    GROUP BY 1, 2, 3, 4, 5
) n
LEFT JOIN library.departments d ON (d.agency, d.id) = (%(agency)s, n.department);

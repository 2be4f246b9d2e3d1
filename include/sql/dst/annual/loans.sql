-- udlaan. Keep renewals.sql in step. `items` has the key of each loan's material in items.sql, which gives the
-- report's other columns. Python joins the two, which takes half as long as doing it here.
SELECT l.unit, (l.department IS NOT NULL)::text AS has_department, d.affiliation, l.handle_type,
       l.recipient_code, l.birth_year, l.items
FROM (
    SELECT l.branch AS unit, l.department, l.handle_type, l.recipient_code,
           coalesce(l.birth_year, date_part('year', p.birth_date)::int) AS birth_year,
           string_agg(int8send(hashtextextended(l.item_number, 0)), '') AS items
    FROM library.loans l
    LEFT JOIN library.loaners p
        ON (p.agency, p.number) = (l.agency, CASE WHEN l.birth_year IS NULL THEN l.loaner END)
    WHERE l.agency = %(agency)s AND l.loaned_at >= %(start)s AND l.loaned_at < %(end)s
    GROUP BY 1, 2, 3, 4, 5
) l
LEFT JOIN library.departments d ON (d.agency, d.id) = (%(agency)s, l.department);

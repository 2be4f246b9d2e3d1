-- udlaan. Keep renewals.sql in step. `keys` has two for each loan: its material's in items.sql, which gives the
-- report's other columns, and its loaner's in loaners.sql, which gives the birth year if the loan has none.
-- Python joins them, which takes less than half as long as doing it here.
SELECT l.unit, (l.department IS NOT NULL)::text AS has_department, d.affiliation, l.handle_type,
       l.recipient_code, l.birth_year, l.keys
FROM (
    SELECT branch AS unit, department, handle_type, recipient_code, birth_year,
           string_agg(int8send(hashtextextended(item_number, 0))
                      || int8send(coalesce(hashtextextended(loaner, 0), 0)), '') AS keys
    FROM library.loans
    WHERE agency = %(agency)s AND loaned_at >= %(start)s AND loaned_at < %(end)s
    GROUP BY 1, 2, 3, 4, 5
) l
LEFT JOIN library.departments d ON (d.agency, d.id) = (%(agency)s, l.department);

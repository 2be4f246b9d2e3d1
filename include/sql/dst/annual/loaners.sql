-- laanere: those with a loan or a renewal in the year, interlibrary ones and deleted loaners included.
SELECT p.branch AS unit, p.borrower_group,
       -- CPR writes 0615. Spell its codes as the agency spells its own, or one municipality gets two lines.
       CASE WHEN (p.cpr_status IS NOT NULL OR p.cpr_municipality_as_of IS NOT NULL)
                 AND NOT EXISTS (SELECT FROM library.agencies WHERE isil = %(agency)s AND municipality_code ~ '^0')
            THEN regexp_replace(p.municipality_code, '^0(...)$', '\1')
            ELSE p.municipality_code END AS municipality_code,
       p.borrower_category, date_part('year', p.birth_date)::int AS birth_year, count(*) AS active
FROM library.loaners p
WHERE p.agency = %(agency)s AND p.number IN (
    SELECT DISTINCT loaner FROM library.loans
    WHERE agency = %(agency)s AND loaned_at >= %(start)s AND loaned_at < %(end)s
    UNION ALL
    SELECT l.loaner FROM library.renewals n
    JOIN library.loans l ON (l.agency, l.id) = (n.agency, n.loan)
    WHERE n.agency = %(agency)s AND n.renewed_at >= %(start)s AND n.renewed_at < %(end)s
      AND (l.loaned_at < %(start)s OR l.loaned_at >= %(end)s)
)
GROUP BY 1, 2, 3, 4, 5;

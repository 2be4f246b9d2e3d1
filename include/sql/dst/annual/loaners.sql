-- laanere. These are all loaners, deleted ones too. Python counts those whose key is in loans.sql or renewals.sql,
-- which have interlibrary loans too. The key is a hash, as in items.sql.
SELECT p.branch AS unit, p.borrower_group,
       -- CPR writes 0615. Spell its codes as the agency spells its own, or one municipality gets two lines.
       CASE WHEN (p.cpr_status IS NOT NULL OR p.cpr_municipality_as_of IS NOT NULL)
                 AND NOT EXISTS (SELECT FROM library.agencies WHERE isil = %(agency)s AND municipality_code ~ '^0')
            THEN regexp_replace(p.municipality_code, '^0(...)$', '\1')
            ELSE p.municipality_code END AS municipality_code,
       p.borrower_category, date_part('year', p.birth_date)::int AS birth_year,
       string_agg(int8send(hashtextextended(p.number, 0)), '') AS keys
FROM library.loaners p
WHERE p.agency = %(agency)s
GROUP BY 1, 2, 3, 4, 5;

-- So that the demo has receipts at any hour: six visits half an hour ago, two by loaners without email.
WITH visitors AS (
    SELECT number, branch, row_number() OVER (ORDER BY email IS NULL, number) AS n FROM (
        SELECT *, row_number() OVER (PARTITION BY email IS NULL ORDER BY number) AS rank FROM library.loaners
        WHERE agency = %(agency)s AND kind = 'person' AND deleted_on IS NULL AND street IS NOT NULL
    ) each WHERE rank <= CASE WHEN email IS NULL THEN 2 ELSE 4 END
), shelved AS (
    SELECT item_number, branch, department, row_number() OVER () AS n FROM (
        SELECT * FROM library.materials m
        WHERE agency = %(agency)s AND discarded_on IS NULL AND NOT interlibrary AND item_number NOT IN (
            SELECT item_number FROM library.loans
            WHERE agency = %(agency)s AND coalesce(returned_at, now()) > now() - interval '15 days')
        ORDER BY item_number LIMIT 12
    ) each
)
INSERT INTO library.loans (agency, id, loaner, item_number, branch, department, loaned_at, due_on,
                           returned_at, handle_type, recipient_code)
SELECT %(agency)s, 'visit-' || s.n, v.number, s.item_number, coalesce(v.branch, s.branch), s.department,
       now() - interval '30 minutes' - v.n %% 2 * interval '14 days', current_date + 30 - v.n::int %% 2 * 14,
       CASE WHEN v.n %% 2 = 1 THEN now() - interval '30 minutes' END, usual.handle_type, usual.recipient_code
FROM visitors v JOIN shelved s ON (s.n + 1) / 2 = v.n
LEFT JOIN (SELECT handle_type, recipient_code FROM library.loans WHERE agency = %(agency)s LIMIT 1)
    usual ON true
ON CONFLICT DO NOTHING;

-- A fee of 120 kr. that was typed in øre.
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at, text)
SELECT agency, '799999', number, 'fee', 12000, now(), 'Gebyr for overskredet lånetid' FROM library.loaners
WHERE agency = %(agency)s AND cpr IS NOT NULL AND deleted_on IS NULL AND birth_date < current_date - 10000
ORDER BY number DESC LIMIT 1;

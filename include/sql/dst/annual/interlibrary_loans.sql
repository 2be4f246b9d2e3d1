-- interin, which is the agency's own in both groupings.
SELECT i.agency AS unit, r.mono_or_serial, r.general_term, r.specific_term, i.supplier_code,
       count(*) AS received
FROM library.interlibrary_loans i
JOIN library.records r ON (r.agency, r.faust) = (i.agency, i.faust)
WHERE i.agency = %(agency)s AND i.received_on BETWEEN %(first_day)s AND %(last_day)s
GROUP BY 1, 2, 3, 4, 5;

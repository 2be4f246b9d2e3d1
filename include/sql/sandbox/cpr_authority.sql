-- The CVR number with which an agency may call the sandbox's SF1520.
SELECT cvr FROM library.agencies WHERE isil = %(agency)s AND cvr IS NOT NULL;

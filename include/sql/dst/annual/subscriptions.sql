-- bestser, tilvser and afgaser. What ends on 31 December is gone when the year ends.
SELECT s.branch AS unit, d.affiliation, s.serial_type,
       count(*) FILTER (WHERE s.started_on < %(first_day)s
                          AND coalesce(s.ended_on, 'infinity') >= %(first_day)s) AS opening,
       count(*) FILTER (WHERE s.started_on BETWEEN %(first_day)s AND %(last_day)s) AS added,
       count(*) FILTER (WHERE s.ended_on BETWEEN %(first_day)s AND %(last_day)s) AS removed,
       count(*) FILTER (WHERE s.started_on <= %(last_day)s
                          AND coalesce(s.ended_on, 'infinity') > %(last_day)s) AS closing
FROM library.subscriptions s
LEFT JOIN library.departments d ON (d.agency, d.id) = (s.agency, s.department)
WHERE s.agency = %(agency)s
GROUP BY 1, 2, 3;

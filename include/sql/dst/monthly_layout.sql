-- Names the monthly feed's ZIP. The other columns become the head of its manifest.
-- Raise the version when a file in monthly/ changes its columns.
SELECT 'STAT_' || %(agency)s::text || '_' || %(period)s::text || '_V01.zip' AS file_name,
       'fbsflow' AS layout, 1 AS version, %(agency)s::text AS agency, %(period)s::text AS month;

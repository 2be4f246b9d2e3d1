-- An agency's loaners, in the order of the fields of the sandbox's Citizen.
SELECT cpr, name, coalesce(birth_date, library.birth_date_of(cpr))::text,
       CASE WHEN abroad THEN 80 ELSE coalesce(cpr_status::int, 1) END, '',
       coalesce(street, ''), coalesce(co_name, ''), coalesce(substring(zip_code FROM '^[0-9]{4}$'), ''),
       coalesce(city, ''), coalesce(substring(municipality_code FROM '^[0-9]{1,4}$'), ''),
       coalesce(foreign_address,
                CASE WHEN abroad THEN concat_ws(E'\n', street, nullif(concat_ws(' ', zip_code, city), '')) END, ''),
       CASE WHEN protected THEN current_date::text ELSE '' END
FROM library.loaners, LATERAL (SELECT coalesce(upper(country_code) NOT IN ('DK', 'DNK'), false) AS abroad) place
WHERE agency = %(agency)s AND kind = 'person' AND coalesce(deleted_on > current_date, true)
  AND library.birth_date_of(cpr) IS NOT NULL AND cpr IS DISTINCT FROM replacement_cpr
ORDER BY number;

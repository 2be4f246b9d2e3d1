SELECT isil, name, municipality_code, cvr, cpr_enabled, oir_enabled, dst_enabled, dst_grouping
FROM library.agencies
WHERE %(isil)s::text IS NULL OR isil = %(isil)s
ORDER BY isil;

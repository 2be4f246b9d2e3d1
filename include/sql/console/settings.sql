UPDATE library.agencies
SET cpr_enabled = %(cpr_enabled)s, oir_enabled = %(oir_enabled)s, dst_enabled = %(dst_enabled)s,
    dst_grouping = %(dst_grouping)s
WHERE isil = %(isil)s;

-- name: columns
SELECT c.relname AS table_name, a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type,
       a.attnotnull AS not_null, pg_get_expr(d.adbin, d.adrelid) AS default_value,
       coalesce(obj_description(c.oid, 'pg_class') LIKE 'Written by fbsflow%', false) AS table_is_ours,
       coalesce(col_description(c.oid, a.attnum) LIKE 'Written by fbsflow%', false)
           OR a.attgenerated <> '' AS is_ours
FROM pg_class c
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (c.oid, a.attnum)
WHERE c.relnamespace = 'library'::regnamespace AND c.relkind IN ('r', 'p') AND NOT c.relispartition
ORDER BY c.oid, a.attnum;

-- name: constraints
SELECT c.relname AS table_name, k.conname AS name, k.contype::text AS kind, k.condeferrable AS can_wait,
       pg_get_expr(k.conbin, k.conrelid) AS expression, obj_description(k.oid, 'pg_constraint') AS comment,
       parent.relname AS parent,
       ARRAY(SELECT attname::text FROM unnest(k.conkey) WITH ORDINALITY AS u (number, place)
             JOIN pg_attribute ON (attrelid, attnum) = (k.conrelid, number) ORDER BY place) AS columns,
       ARRAY(SELECT attname::text FROM unnest(k.confkey) WITH ORDINALITY AS u (number, place)
             JOIN pg_attribute ON (attrelid, attnum) = (k.confrelid, number) ORDER BY place) AS parent_columns
FROM pg_constraint k
JOIN pg_class c ON c.oid = k.conrelid
LEFT JOIN pg_class parent ON parent.oid = k.confrelid AND parent.relnamespace = c.relnamespace
WHERE c.relnamespace = 'library'::regnamespace
ORDER BY k.oid;

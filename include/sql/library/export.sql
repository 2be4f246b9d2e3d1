-- name: rows
COPY (SELECT {values} FROM {table} t WHERE {condition} ORDER BY {key}) TO STDOUT;

-- name: views
-- Where both schemas have a view of one name, the library's comes last and wins.
SELECT n.nspname AS schema, c.relname AS name, array_agg(a.attname::text ORDER BY a.attnum) AS columns,
       array_agg(format_type(a.atttypid, a.atttypmod) ORDER BY a.attnum) AS types
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
WHERE c.relkind = 'v' AND n.nspname IN ('fbsflow', 'library')
GROUP BY 1, 2 ORDER BY 1, 2;

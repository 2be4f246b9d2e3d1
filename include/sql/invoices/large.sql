-- name: begin
CREATE TEMPORARY TABLE invoice_parts (number integer, part bytea);
ALTER TABLE pg_temp.invoice_parts ALTER part SET STORAGE EXTERNAL;

-- name: add
INSERT INTO pg_temp.invoice_parts VALUES (%(number)s, %(part)b);

-- name: fill_request
UPDATE fbsflow.inbox SET body = (SELECT string_agg(part, '' ORDER BY number) FROM pg_temp.invoice_parts)
WHERE id = %(id)s;

-- name: fill_document
UPDATE fbsflow.invoices SET document = (SELECT string_agg(part, '' ORDER BY number) FROM pg_temp.invoice_parts)
WHERE id = %(id)s;

-- name: end
DROP TABLE pg_temp.invoice_parts;

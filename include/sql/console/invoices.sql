-- name: list
WITH found AS MATERIALIZED (
    SELECT id FROM fbsflow.invoices
    WHERE fbsflow.console_words(coalesce(number, '') || ' ' || coalesce(supplier_name, ''))
          @@ fbsflow.console_beginnings(%(search)s)
)
SELECT i.id, i.agency, i.received_at, i.document_type, i.type_code, i.number, i.supplier_name, i.due_date, i.currency,
       i.payable_amount, i.duplicate_of, i.state, (SELECT state FROM fbsflow.outbox WHERE id = i.receipt) AS receipt_state
FROM fbsflow.invoices i
WHERE (%(agency)s::text IS NULL OR i.agency = %(agency)s)
  AND (%(permitted)s::text[] IS NULL OR i.agency = ANY (%(permitted)s))
  AND (%(state)s = 'all' OR i.state = %(state)s)
  AND (%(search)s = '' OR i.id IN (SELECT id FROM found))
ORDER BY i.received_at DESC, i.id
LIMIT %(limit)s OFFSET %(offset)s;

-- name: get
SELECT agency FROM fbsflow.invoices WHERE id = %(id)s;

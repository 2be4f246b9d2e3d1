-- name: recipients
SELECT a.isil, string_to_array(coalesce(s.value ->> 'ean_numbers', ''), ', ') AS eans, a.cvr
FROM library.agencies a
LEFT JOIN fbsflow.settings s ON s.agency = a.isil AND s.section = 'invoices';

-- name: lock_number
SELECT pg_advisory_xact_lock(hashtextextended('invoice ' || %(number)s::text, 0));

-- name: add
INSERT INTO fbsflow.invoices (
    id, id_as_sent, message, agency, document, document_type, number, supplier_name, supplier_keys,
    customer_name, issue_date, due_date, currency, payable_amount, problem, type_code, problem_wording, duplicate_of
)
VALUES (
    %(id)s, %(id_as_sent)s, %(message)s, %(agency)s, %(document)b, %(document_type)s, %(number)s,
    %(supplier_name)s, %(supplier_keys)s, %(customer_name)s, %(issue_date)s, %(due_date)s, %(currency)s,
    %(payable_amount)s, %(problem)s, %(type_code)s, %(problem_wording)s,
    (
        SELECT id FROM fbsflow.invoices
        WHERE md5(number) = md5(%(number)s) AND supplier_keys && %(supplier_keys)s::text[]
          AND document_type = %(document_type)s AND problem IS NULL AND %(problem)s::text IS NULL
        ORDER BY received_at
        LIMIT 1
    )
)
RETURNING duplicate_of;

-- name: select
SELECT i.id, i.agency, i.received_at, i.document_type, i.number, i.supplier_name, i.customer_name,
       i.issue_date, i.due_date, i.currency, i.payable_amount, i.duplicate_of, i.state, i.problem, i.accounts,
       i.decided_at, i.decided_by, i.message, i.receipt, o.state AS receipt_state,
       o.attempts AS receipt_attempts, o.outcome AS receipt_outcome, i.type_code, i.problem_wording
FROM fbsflow.invoices i
LEFT JOIN fbsflow.outbox o ON o.id = i.receipt
WHERE (%(id)s::uuid IS NULL OR i.id = %(id)s)
  AND (%(agency)s::text IS NULL OR i.agency = %(agency)s)
  AND (%(state)s::text IS NULL OR i.state = %(state)s)
ORDER BY i.received_at DESC, i.id
LIMIT %(limit)s;

-- name: lock
SELECT FROM fbsflow.invoices WHERE id = %(id)s FOR NO KEY UPDATE;

-- name: document
SELECT document FROM fbsflow.invoices WHERE id = %(id)s;

-- name: decide
UPDATE fbsflow.invoices
SET state = %(state)s, accounts = %(accounts)s, decided_at = now(), decided_by = %(by)s, receipt = %(receipt)s
WHERE id = %(id)s;

-- name: assign
UPDATE fbsflow.invoices SET agency = %(agency)s WHERE id = %(id)s;

-- name: clean_up
WITH deleted AS (
    DELETE FROM fbsflow.invoices i
    USING fbsflow.outbox o
    WHERE o.id = i.receipt AND o.state = 'sent'
      AND o.finished_at < now() - make_interval(days => coalesce((
          SELECT (value ->> 'retention_days')::int FROM fbsflow.settings s
          WHERE s.agency = i.agency AND s.section = 'invoices'
      ), %(days)s))
    RETURNING i.message, i.receipt
), requests AS (
    UPDATE fbsflow.inbox SET body = NULL WHERE id IN (SELECT message FROM deleted)
), receipts AS (
    UPDATE fbsflow.outbox SET body = NULL WHERE id IN (SELECT receipt FROM deleted)
)
SELECT count(*) FROM deleted;

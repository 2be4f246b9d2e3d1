CREATE TABLE fbsflow.invoices (
    id uuid PRIMARY KEY,
    id_as_sent text NOT NULL,
    message uuid NOT NULL,
    agency text REFERENCES library.agencies DEFERRABLE,
    received_at timestamptz NOT NULL DEFAULT now(),
    document bytea NOT NULL,
    document_type text NOT NULL,
    number text,
    supplier_name text,
    supplier_keys text[] NOT NULL,
    customer_name text,
    issue_date date,
    due_date date,
    currency text,
    payable_amount numeric,
    duplicate_of uuid REFERENCES fbsflow.invoices ON DELETE SET NULL,
    state text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'accepted', 'rejected', 'unreadable')),
    problem text,
    accounts text[],
    decided_at timestamptz,
    decided_by text,
    receipt uuid UNIQUE,
    CHECK ((state = 'open') = (receipt IS NULL))
);
CREATE INDEX ON fbsflow.invoices (agency, received_at);
CREATE INDEX ON fbsflow.invoices (received_at) WHERE state = 'open';
CREATE INDEX ON fbsflow.invoices (md5(number));
CREATE INDEX ON fbsflow.invoices (duplicate_of) WHERE duplicate_of IS NOT NULL;

COMMENT ON TABLE fbsflow.invoices IS 'Invoices and credit notes from the economy system, and what was decided.';
COMMENT ON COLUMN fbsflow.invoices.id IS 'The platform''s SPIInvoiceUUID.';
COMMENT ON COLUMN fbsflow.invoices.id_as_sent IS 'That UUID as the platform spelled it, for the receipt.';
COMMENT ON COLUMN fbsflow.invoices.message IS 'The inbox message that holds the request as it came.';
COMMENT ON COLUMN fbsflow.invoices.agency IS 'NULL while it fits no agency.';
COMMENT ON COLUMN fbsflow.invoices.document IS 'The original, out of its envelope.';
COMMENT ON COLUMN fbsflow.invoices.document_type IS 'Invoice or CreditNote.';
COMMENT ON COLUMN fbsflow.invoices.number IS 'The supplier''s invoice number.';
COMMENT ON COLUMN fbsflow.invoices.supplier_keys IS 'The numbers that the supplier goes by, to find duplicates.';
COMMENT ON COLUMN fbsflow.invoices.duplicate_of IS 'An earlier invoice with the same supplier and number.';
COMMENT ON COLUMN fbsflow.invoices.problem IS 'Why it is unreadable.';
COMMENT ON COLUMN fbsflow.invoices.accounts IS 'The account of each line, and then of each charge.';
COMMENT ON COLUMN fbsflow.invoices.receipt IS 'The outbox message that holds the receipt.';

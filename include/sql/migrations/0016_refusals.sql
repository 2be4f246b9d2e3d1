CREATE TABLE fbsflow.refusals (
    agency text NOT NULL,
    channel text NOT NULL,
    record text NOT NULL,
    cause text NOT NULL,
    believed boolean NOT NULL,
    first_at timestamptz NOT NULL,
    last_at timestamptz NOT NULL,
    PRIMARY KEY (agency, channel, record)
);
COMMENT ON TABLE fbsflow.refusals IS
    'Records that a service refused lately, kept to tell an outage from a bad record. The cause is a digest.';

ALTER TABLE fbsflow.invoices ADD COLUMN type_code text, ADD COLUMN problem_wording jsonb;
COMMENT ON COLUMN fbsflow.invoices.document_type IS 'The name of the UBL document, such as Invoice or Reminder.';
COMMENT ON COLUMN fbsflow.invoices.type_code IS 'The document''s type code, such as 325 for a pro forma.';
COMMENT ON COLUMN fbsflow.invoices.problem_wording IS 'The problem''s sentence and values, for translation.';

UPDATE fbsflow.invoices
SET type_code = substring(encode(document, 'escape') FROM '<(?:\w+:)?InvoiceTypeCode[^>]*>\s*([0-9]+)')
WHERE state = 'open';

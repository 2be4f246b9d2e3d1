-- What has been imported, so that an old export is noticed and an import's claims can be recalled.
CREATE TABLE fbsflow.imports (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT clock_timestamp(),
    agencies text[] NOT NULL,
    source text NOT NULL,
    stamp text,
    imported_by text NOT NULL,
    summary text NOT NULL DEFAULT '',
    wording jsonb
);
COMMENT ON TABLE fbsflow.imports IS 'Every import that went in. The id is the one in its summary.';
COMMENT ON COLUMN fbsflow.imports.at IS 'When it began to write.';
COMMENT ON COLUMN fbsflow.imports.source IS 'The path of the folder or file, or the name of the upload.';
COMMENT ON COLUMN fbsflow.imports.stamp IS 'A digest of the names, sizes and times of the files.';
COMMENT ON COLUMN fbsflow.imports.wording IS 'The summary in a form that the console can translate.';
CREATE INDEX ON fbsflow.imports (source, id);

-- No foreign key to library.balances: it would keep the library system from truncating that table.
CREATE TABLE fbsflow.imported_balances (
    agency text NOT NULL,
    bill_number text NOT NULL,
    import_id bigint NOT NULL REFERENCES fbsflow.imports ON DELETE CASCADE,
    PRIMARY KEY (import_id, agency, bill_number)
);
COMMENT ON TABLE fbsflow.imported_balances IS
    'The balances that an import added or changed. Its claims are those of them that were sent after it.';

CREATE TABLE fbsflow.imported_tables (
    agency text NOT NULL,
    table_name text NOT NULL,
    checksum text NOT NULL,
    import_id bigint NOT NULL REFERENCES fbsflow.imports ON DELETE CASCADE,
    rows bigint NOT NULL,
    newest timestamptz,
    PRIMARY KEY (agency, table_name, checksum)
);
COMMENT ON TABLE fbsflow.imported_tables IS 'What imports held for each agency and table, to notice an older export.';
COMMENT ON COLUMN fbsflow.imported_tables.checksum IS 'Of the rows, whatever their order and the format of the file.';
COMMENT ON COLUMN fbsflow.imported_tables.import_id IS 'The latest import that held exactly these rows.';
COMMENT ON COLUMN fbsflow.imported_tables.newest IS 'The latest time in the rows that was not in the future.';
CREATE INDEX ON fbsflow.imported_tables (import_id);

CREATE TABLE fbsflow.absent_loaners (
    agency text NOT NULL,
    loaner text NOT NULL,
    since date NOT NULL,
    PRIMARY KEY (agency, loaner)
);
COMMENT ON TABLE fbsflow.absent_loaners IS
    'Loaners who count as deleted because a complete export lacked them. They return with one that has them.';

CREATE TABLE fbsflow.import_uploads (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text,
    name text NOT NULL,
    uploaded_by text NOT NULL,
    uploaded_at timestamptz NOT NULL DEFAULT now(),
    expires_at timestamptz NOT NULL DEFAULT now() + interval '1 hour',
    body bytea NOT NULL,
    options jsonb NOT NULL,
    preview jsonb NOT NULL
);
COMMENT ON TABLE fbsflow.import_uploads IS 'Exports that were uploaded in the console and wait to be confirmed.';
COMMENT ON COLUMN fbsflow.import_uploads.agency IS 'The only agency that it may have rows of; NULL for any.';
COMMENT ON COLUMN fbsflow.import_uploads.body IS 'The files, encrypted with the secret key of Airflow''s API server.';
COMMENT ON COLUMN fbsflow.import_uploads.preview IS 'What a dry run found. It quotes no cell.';

-- A trigger on a library table may write to the change feed in a replica session too.
ALTER TABLE fbsflow.new_changes ENABLE ALWAYS TRIGGER note_change_batch;
ALTER TABLE fbsflow.new_change_batches ENABLE ALWAYS TRIGGER publish_changes;

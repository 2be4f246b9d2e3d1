-- The public interface to the library system. A table or column whose comment begins
-- "Written by fbsflow" is ours to write; the library system fills the rest.
CREATE SCHEMA library;

-- The century follows from the seventh digit and the year. NULL where the digits are no date.
CREATE FUNCTION library.birth_date_of(cpr text) RETURNS date
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    yy int;
    seventh int;
    born date;
BEGIN
    IF cpr !~ '^(0[1-9]|[12][0-9]|3[01])(0[1-9]|1[0-2])[0-9]{6}$' THEN
        RETURN NULL;
    END IF;
    yy := substr(cpr, 5, 2)::int;
    seventh := substr(cpr, 7, 1)::int;
    born := make_date(
        yy + CASE
            WHEN seventh <= 3 THEN 1900
            WHEN seventh IN (4, 9) THEN CASE WHEN yy <= 36 THEN 2000 ELSE 1900 END
            WHEN yy <= 57 THEN 2000
            ELSE 1800
        END, substr(cpr, 3, 2)::int, 1) + substr(cpr, 1, 2)::int - 1;
    RETURN CASE WHEN extract(day FROM born) = substr(cpr, 1, 2)::int THEN born END;
END $$;

CREATE TABLE library.agencies (
    isil text PRIMARY KEY,
    name text NOT NULL,
    municipality_code text,
    cvr text,
    cpr_enabled boolean NOT NULL DEFAULT false,
    oir_enabled boolean NOT NULL DEFAULT false,
    dst_enabled boolean NOT NULL DEFAULT false,
    dst_grouping text NOT NULL DEFAULT 'agency' CHECK (dst_grouping IN ('agency', 'branch'))
);

CREATE TABLE library.branches (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    isil text NOT NULL,
    name text NOT NULL,
    short_name text,
    PRIMARY KEY (agency, isil)
);

CREATE TABLE library.departments (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    short_name text,
    affiliation text NOT NULL,
    PRIMARY KEY (agency, id)
);

CREATE TABLE library.material_groups (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    temporary boolean NOT NULL DEFAULT false,
    long_term boolean NOT NULL DEFAULT false,
    PRIMARY KEY (agency, id)
);

CREATE TABLE library.records (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    faust text NOT NULL,
    title text NOT NULL,
    author text,
    classification text,
    type text,
    mono_or_serial text NOT NULL CHECK (mono_or_serial IN ('m', 'p')),
    general_term text,
    specific_term text,
    PRIMARY KEY (agency, faust)
);

CREATE TABLE library.materials (
    agency text NOT NULL,
    item_number text NOT NULL,
    faust text NOT NULL,
    material_group text NOT NULL,
    branch text NOT NULL,
    department text,
    acquired_on date NOT NULL,
    discarded_on date,
    interlibrary boolean NOT NULL DEFAULT false,
    price numeric(15, 2),
    PRIMARY KEY (agency, item_number),
    FOREIGN KEY (agency, faust) REFERENCES library.records DEFERRABLE,
    FOREIGN KEY (agency, material_group) REFERENCES library.material_groups DEFERRABLE,
    FOREIGN KEY (agency, branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, department) REFERENCES library.departments DEFERRABLE
);

CREATE TABLE library.subscriptions (
    agency text NOT NULL,
    id text NOT NULL,
    branch text NOT NULL,
    department text,
    serial_type text NOT NULL,
    started_on date NOT NULL,
    ended_on date,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, department) REFERENCES library.departments DEFERRABLE
);

CREATE TABLE library.loaners (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    number text NOT NULL,
    kind text NOT NULL CHECK (kind IN ('person', 'company', 'library', 'group')),
    name text NOT NULL,
    branch text,
    cpr text CHECK (cpr ~ '^[0-9]{10}$'),
    replacement_cpr text,
    cvr text,
    pnumber text,
    ean text,
    contact_person text,
    birth_date date,
    responsible text,
    street text,
    co_name text,
    zip_code text,
    city text,
    country_code text,
    municipality_code text,
    email text,
    language text,
    borrower_group text,
    borrower_category text,
    deleted_on date,
    protected boolean NOT NULL DEFAULT false,
    cpr_status text,
    PRIMARY KEY (agency, number),
    FOREIGN KEY (agency, branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, responsible) REFERENCES library.loaners DEFERRABLE
);
COMMENT ON COLUMN library.loaners.protected IS 'Written by fbsflow: CPR protects the name and address.';
COMMENT ON COLUMN library.loaners.cpr_status IS 'Written by fbsflow: CPR''s two-digit status; 90 is dead.';
CREATE INDEX ON library.loaners (cpr, agency) WHERE cpr IS NOT NULL;

CREATE FUNCTION library.fill_birth_date() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.birth_date IS NULL OR NEW.birth_date = library.birth_date_of(OLD.cpr) THEN
        NEW.birth_date := coalesce(library.birth_date_of(NEW.cpr), NEW.birth_date);
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER fill_birth_date BEFORE INSERT OR UPDATE ON library.loaners
FOR EACH ROW WHEN (NEW.birth_date IS NULL AND NEW.cpr IS NOT NULL)
EXECUTE FUNCTION library.fill_birth_date();
-- A date that followed from a mistyped number would otherwise outlive the number's correction.
CREATE TRIGGER fill_birth_date_anew BEFORE UPDATE ON library.loaners
FOR EACH ROW WHEN (NEW.cpr <> OLD.cpr AND NEW.birth_date = OLD.birth_date)
EXECUTE FUNCTION library.fill_birth_date();
ALTER TABLE library.loaners ENABLE ALWAYS TRIGGER fill_birth_date, ENABLE ALWAYS TRIGGER fill_birth_date_anew;

CREATE TABLE library.loans (
    agency text NOT NULL,
    id text NOT NULL,
    loaner text,
    item_number text NOT NULL,
    branch text NOT NULL,
    department text,
    loaned_at timestamptz NOT NULL,
    due_on date NOT NULL,
    returned_at timestamptz,
    handle_type text,
    recipient_code text,
    birth_year integer,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, loaner) REFERENCES library.loaners DEFERRABLE,
    FOREIGN KEY (agency, item_number) REFERENCES library.materials DEFERRABLE,
    FOREIGN KEY (agency, branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, department) REFERENCES library.departments DEFERRABLE
);
CREATE INDEX ON library.loans (agency, loaned_at);
CREATE INDEX ON library.loans (agency, loaner) WHERE returned_at IS NULL;

CREATE TABLE library.renewals (
    agency text NOT NULL,
    id text NOT NULL,
    loan text NOT NULL,
    branch text NOT NULL,
    renewed_at timestamptz NOT NULL,
    due_on date NOT NULL,
    handle_type text,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, loan) REFERENCES library.loans DEFERRABLE,
    FOREIGN KEY (agency, branch) REFERENCES library.branches DEFERRABLE
);
CREATE INDEX ON library.renewals (agency, loan);
CREATE INDEX ON library.renewals (agency, renewed_at);

CREATE TABLE library.interlibrary_loans (
    agency text NOT NULL,
    id text NOT NULL,
    faust text NOT NULL,
    supplier_code text NOT NULL,
    received_on date NOT NULL,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, faust) REFERENCES library.records DEFERRABLE
);

CREATE TABLE library.balances (
    agency text NOT NULL,
    bill_number text NOT NULL,
    loaner text NOT NULL,
    kind text NOT NULL CHECK (kind IN ('fee', 'compensation')),
    amount numeric(15, 2) NOT NULL CHECK (amount <> 'NaN'),
    created_at timestamptz NOT NULL,
    balance_date date,
    due_on date,
    text text,
    acknowledged boolean NOT NULL DEFAULT false,
    state text,
    migrated_bill_number text,
    PRIMARY KEY (agency, bill_number),
    FOREIGN KEY (agency, loaner) REFERENCES library.loaners DEFERRABLE
);
-- With the agency first, the planner would also find bills by it, for an agency that it has no statistics on.
CREATE INDEX ON library.balances (loaner, agency);

CREATE TABLE library.balance_loans (
    agency text NOT NULL,
    bill_number text NOT NULL,
    loan text NOT NULL,
    PRIMARY KEY (agency, bill_number, loan),
    FOREIGN KEY (agency, bill_number) REFERENCES library.balances DEFERRABLE,
    FOREIGN KEY (agency, loan) REFERENCES library.loans DEFERRABLE
);

CREATE TABLE library.reductions (
    agency text NOT NULL,
    id text NOT NULL,
    bill_number text NOT NULL,
    amount numeric(15, 2) NOT NULL CHECK (amount > 0 AND amount <> 'NaN'),
    created_at timestamptz NOT NULL,
    reason text,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, bill_number) REFERENCES library.balances DEFERRABLE
);
COMMENT ON CONSTRAINT reductions_amount_check ON library.reductions IS 'it must be more than zero.';
CREATE INDEX ON library.reductions (agency, bill_number);

CREATE TABLE library.payments (
    agency text NOT NULL,
    id text NOT NULL,
    bill_number text NOT NULL,
    amount numeric(15, 2) NOT NULL CHECK (amount <> 'NaN'),
    paid_at timestamptz NOT NULL,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, bill_number) REFERENCES library.balances DEFERRABLE
);
CREATE INDEX ON library.payments (agency, bill_number);

CREATE TABLE library.debtor_entries (
    agency text NOT NULL,
    id uuid PRIMARY KEY,
    bill_number text NOT NULL,
    kind text NOT NULL CHECK (kind IN ('payment', 'write_off', 'payment_reversal', 'write_off_reversal')),
    amount numeric(15, 2) NOT NULL,
    made_at timestamptz NOT NULL,
    FOREIGN KEY (agency, bill_number) REFERENCES library.balances ON DELETE CASCADE DEFERRABLE
);
COMMENT ON TABLE library.debtor_entries IS
    'Written by fbsflow: payments, write-offs and their reversals in the debtor system.';
CREATE INDEX ON library.debtor_entries (agency, bill_number);

CREATE VIEW library.balances_owed AS
SELECT b.agency, b.bill_number, b.loaner, b.amount, r.reduced, p.paid_at_library, e.settled_by_debtor_system,
       b.amount - r.reduced - p.paid_at_library - e.settled_by_debtor_system AS owed
FROM library.balances b,
LATERAL (SELECT coalesce(sum(amount), 0.00) AS reduced FROM library.reductions
         WHERE (agency, bill_number) = (b.agency, b.bill_number)) r,
LATERAL (SELECT coalesce(sum(amount), 0.00) AS paid_at_library FROM library.payments
         WHERE (agency, bill_number) = (b.agency, b.bill_number)) p,
LATERAL (SELECT coalesce(sum(CASE WHEN kind IN ('payment', 'write_off') THEN amount ELSE -amount END), 0.00)
                AS settled_by_debtor_system
         FROM library.debtor_entries WHERE (agency, bill_number) = (b.agency, b.bill_number)) e;
COMMENT ON VIEW library.balances_owed IS 'What is still owed on each balance; below zero if overpaid.';

-- What notices can tell beyond the required library data. All of it is optional.
CREATE TABLE library.locations (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    short_name text,
    PRIMARY KEY (agency, id)
);
COMMENT ON TABLE library.locations IS 'The third step of a placement, after branch and department.';

CREATE TABLE library.sublocations (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    short_name text,
    PRIMARY KEY (agency, id)
);
COMMENT ON TABLE library.sublocations IS 'The fourth and last step of a placement.';

CREATE TABLE library.themes (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    department text,
    location text,
    sublocation text,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, department) REFERENCES library.departments DEFERRABLE,
    FOREIGN KEY (agency, location) REFERENCES library.locations DEFERRABLE,
    FOREIGN KEY (agency, sublocation) REFERENCES library.sublocations DEFERRABLE
);
COMMENT ON TABLE library.themes IS 'A display, which may give its materials a placement of its own.';

CREATE TABLE library.placements (
    agency text NOT NULL,
    item_number text NOT NULL,
    location text,
    sublocation text,
    active_branch text,
    active_department text,
    active_location text,
    active_sublocation text,
    last_scanned_branch text,
    float_group text,
    theme text,
    PRIMARY KEY (agency, item_number),
    FOREIGN KEY (agency, item_number) REFERENCES library.materials DEFERRABLE,
    FOREIGN KEY (agency, location) REFERENCES library.locations DEFERRABLE,
    FOREIGN KEY (agency, sublocation) REFERENCES library.sublocations DEFERRABLE,
    FOREIGN KEY (agency, active_branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, active_department) REFERENCES library.departments DEFERRABLE,
    FOREIGN KEY (agency, active_location) REFERENCES library.locations DEFERRABLE,
    FOREIGN KEY (agency, active_sublocation) REFERENCES library.sublocations DEFERRABLE,
    FOREIGN KEY (agency, last_scanned_branch) REFERENCES library.branches DEFERRABLE,
    FOREIGN KEY (agency, theme) REFERENCES library.themes DEFERRABLE
);
COMMENT ON TABLE library.placements IS
    'Where a material belongs within its own branch and department, and where it is now.';
COMMENT ON COLUMN library.placements.active_branch IS
    'Where it is now. With all four active columns empty, it is where it belongs.';
COMMENT ON COLUMN library.placements.float_group IS 'The name of the group of branches it floats between.';

ALTER TABLE library.materials ADD note text, ADD periodical_name text;
COMMENT ON COLUMN library.materials.note IS 'About this copy, such as a missing CD.';
COMMENT ON COLUMN library.materials.periodical_name IS 'Which issue of a periodical this is.';

CREATE TABLE library.loaner_groups (
    agency text NOT NULL REFERENCES library.agencies DEFERRABLE,
    id text NOT NULL,
    name text NOT NULL,
    parent text,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, parent) REFERENCES library.loaner_groups DEFERRABLE
);
COMMENT ON TABLE library.loaner_groups IS 'A tree of groups, such as a class under a school.';

CREATE TABLE library.loaner_group_members (
    agency text NOT NULL,
    loaner text NOT NULL,
    loaner_group text NOT NULL,
    PRIMARY KEY (agency, loaner, loaner_group),
    FOREIGN KEY (agency, loaner) REFERENCES library.loaners DEFERRABLE,
    FOREIGN KEY (agency, loaner_group) REFERENCES library.loaner_groups DEFERRABLE
);
COMMENT ON TABLE library.loaner_group_members IS 'Which groups a loaner is in.';

CREATE TABLE library.reservations (
    agency text NOT NULL,
    id text NOT NULL,
    loaner text,
    note text,
    ready_on date,
    closed_on date,
    loan text,
    PRIMARY KEY (agency, id),
    FOREIGN KEY (agency, loaner) REFERENCES library.loaners DEFERRABLE,
    FOREIGN KEY (agency, loan) REFERENCES library.loans DEFERRABLE
);
COMMENT ON TABLE library.reservations IS 'Reservations, as far as receipts tell of them.';
COMMENT ON COLUMN library.reservations.ready_on IS 'The day it was put on the shelf to be collected.';
COMMENT ON COLUMN library.reservations.closed_on IS 'The day it was collected, was cancelled or lapsed.';
COMMENT ON COLUMN library.reservations.loan IS 'The loan that fulfilled it.';
CREATE INDEX ON library.reservations (agency, loaner);
CREATE INDEX ON library.reservations (agency, loan) WHERE loan IS NOT NULL;

-- No foreign keys here: each would cost a check on every one of millions of loans, for a name on a receipt.
ALTER TABLE library.loans
    ADD automatic boolean NOT NULL DEFAULT false,
    ADD primary_loaner text,
    ADD returned_branch text;
COMMENT ON COLUMN library.loans.automatic IS 'The library system made the loan by itself.';
COMMENT ON COLUMN library.loans.primary_loaner IS 'The number of the loaner who lent it onward, such as a teacher.';
COMMENT ON COLUMN library.loans.returned_branch IS 'Where it came back; if empty, where it was lent.';
CREATE INDEX ON library.loans (agency, returned_at) WHERE returned_at IS NOT NULL AND loaner IS NOT NULL;

ALTER TABLE library.renewals ADD tentative boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN library.renewals.tentative IS 'An interlibrary renewal that the lender has yet to confirm.';

CREATE TABLE fbsflow.notices (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    kind text NOT NULL CHECK (kind IN ('loan-receipt', 'return-receipt', 'due-soon', 'balance-statement')),
    loaner text NOT NULL,
    month date,
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'ready', 'sent', 'failed', 'dropped')),
    channel text CHECK (channel IN ('mail', 'letter')),
    letter_day date,
    outcome text NOT NULL DEFAULT '',
    failed_template text,
    attempts integer NOT NULL DEFAULT 0,
    repeats uuid,
    mailed_as uuid,
    created_at timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);
COMMENT ON TABLE fbsflow.notices IS
    'Every notice and what became of it. No text or address is kept: a notice is rendered as it leaves.';
COMMENT ON COLUMN fbsflow.notices.id IS 'Also the first part of the mail''s Message-ID, unless mailed_as is set.';
COMMENT ON COLUMN fbsflow.notices.month IS 'The first day of the month, for a monthly balance statement.';
COMMENT ON COLUMN fbsflow.notices.state IS 'A letter is ready until it has been fetched for printing.';
COMMENT ON COLUMN fbsflow.notices.letter_day IS 'The day whose PDF of letters it belongs to.';
COMMENT ON COLUMN fbsflow.notices.outcome IS 'Why it waits, failed or was dropped.';
COMMENT ON COLUMN fbsflow.notices.failed_template IS 'The template that made it fail, if one did.';
COMMENT ON COLUMN fbsflow.notices.attempts IS 'How often the mail server has put it off.';
COMMENT ON COLUMN fbsflow.notices.repeats IS 'The original, if a person asked to have it sent again.';
COMMENT ON COLUMN fbsflow.notices.mailed_as IS 'The failed notice whose Message-ID it keeps, as that may have arrived.';
CREATE UNIQUE INDEX ON fbsflow.notices (agency, month, loaner) WHERE month IS NOT NULL;
CREATE INDEX ON fbsflow.notices (agency, kind, attempts, id) WHERE state = 'waiting';
CREATE INDEX ON fbsflow.notices (agency, letter_day) WHERE letter_day IS NOT NULL;
CREATE INDEX ON fbsflow.notices (agency, created_at);

CREATE TABLE fbsflow.notices_loans (
    agency text NOT NULL,
    kind text NOT NULL,
    loan text NOT NULL,
    occasion text NOT NULL,
    notice uuid NOT NULL REFERENCES fbsflow.notices ON DELETE CASCADE,
    PRIMARY KEY (agency, kind, loan, occasion)
);
COMMENT ON TABLE fbsflow.notices_loans IS 'The loans that a notice is about. Its key keeps each from being told twice.';
COMMENT ON COLUMN fbsflow.notices_loans.occasion IS
    'The due day for a reminder, the renewal''s id for a renewal, and otherwise empty.';
CREATE INDEX ON fbsflow.notices_loans (notice);

CREATE TABLE fbsflow.notices_starts (
    agency text PRIMARY KEY REFERENCES library.agencies ON DELETE CASCADE,
    receipts_from timestamptz NOT NULL
);
COMMENT ON TABLE fbsflow.notices_starts IS 'Set by an agency''s first run. What happened earlier gets no receipt.';

CREATE TABLE fbsflow.notices_templates (
    agency text NOT NULL REFERENCES library.agencies ON DELETE CASCADE,
    name text NOT NULL,
    source text NOT NULL,
    saved_at timestamptz NOT NULL DEFAULT now(),
    saved_by text NOT NULL,
    PRIMARY KEY (agency, name)
);
COMMENT ON TABLE fbsflow.notices_templates IS 'An agency''s own templates, which are used instead of the shipped ones.';

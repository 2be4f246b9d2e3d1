-- Which balances may become claims or be in a statement, and how a wrong claim is put right.

ALTER TABLE fbsflow.oir_claims
    ALTER bill_number DROP NOT NULL,
    ADD made_at timestamptz,
    ADD cancelled_at timestamptz,
    ADD cancelled_to numeric(15, 2),
    ADD cancelled_because text,
    ADD paid_at_desk numeric(15, 2) NOT NULL DEFAULT 0,
    ADD paid_at_desk_at timestamptz,
    ADD former_bill text,
    ADD former_amount numeric(15, 2),
    ADD noticed text[] NOT NULL DEFAULT '{}',
    ADD CHECK ((bill_number IS NULL) = (former_bill IS NOT NULL));
ALTER TABLE fbsflow.oir_claims ALTER made_at SET DEFAULT now();
COMMENT ON COLUMN fbsflow.oir_claims.bill_number IS 'Empty for a former claim: one that went to the wrong person.';
COMMENT ON COLUMN fbsflow.oir_claims.cancelled_at IS 'When a person had the claim reduced to zero.';
COMMENT ON COLUMN fbsflow.oir_claims.cancelled_to IS
    'What stays of the amount: nothing after a recall, and what was settled for a balance that the library closed.';
COMMENT ON COLUMN fbsflow.oir_claims.cancelled_because IS 'The reason that the debtor system is given.';
COMMENT ON COLUMN fbsflow.oir_claims.paid_at_desk IS 'The set-aside payments that a person has made a reduction of.';
COMMENT ON COLUMN fbsflow.oir_claims.former_bill IS 'The bill of a former claim. The bill gets a new claim.';
COMMENT ON COLUMN fbsflow.oir_claims.noticed IS 'Its concerns at the last look. Each opens a staff task once.';
-- With the agency first, the planner would also find bills by it, for an agency that it has no statistics on.
CREATE INDEX ON fbsflow.oir_claims (least(made_at, sent_at), agency);
CREATE INDEX ON fbsflow.oir_claims (agency, bill_number) WHERE noticed <> '{}';
CREATE INDEX ON fbsflow.oir_claims (former_bill, agency) WHERE former_bill IS NOT NULL;

ALTER TABLE fbsflow.oir_queue ADD not_before timestamptz NOT NULL DEFAULT 'epoch';
COMMENT ON COLUMN fbsflow.oir_queue.not_before IS 'Set for a balance whose created_at is in the future.';

ALTER TABLE fbsflow.inbox ADD wording jsonb;
COMMENT ON COLUMN fbsflow.inbox.wording IS 'The sentence and the values of the outcome, for translation.';

CREATE TABLE fbsflow.oir_former_entries (
    id uuid PRIMARY KEY,
    claim uuid NOT NULL REFERENCES fbsflow.oir_claims ON DELETE CASCADE,
    kind text NOT NULL,
    amount numeric(15, 2) NOT NULL,
    made_at timestamptz NOT NULL
);
COMMENT ON TABLE fbsflow.oir_former_entries IS
    'Payments, write-offs and reversals on claims against the wrong person. They do not count on the bill.';
CREATE INDEX ON fbsflow.oir_former_entries (claim);

CREATE TABLE fbsflow.set_aside (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    agency text NOT NULL,
    source text NOT NULL,
    key text NOT NULL,
    bill_number text NOT NULL,
    change text NOT NULL CHECK (change IN ('insert', 'update', 'delete')),
    data jsonb NOT NULL,
    paid numeric(15, 2) NOT NULL,
    discarded boolean NOT NULL DEFAULT false,
    reported boolean NOT NULL DEFAULT false,
    seen_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (key, source, agency)
);
COMMENT ON TABLE fbsflow.set_aside IS 'Rows of the library system that contradict what the debtor system was sent.';
COMMENT ON COLUMN fbsflow.set_aside.source IS 'The table: balances, payments or reductions.';
COMMENT ON COLUMN fbsflow.set_aside.key IS 'The row''s id or bill number.';
COMMENT ON COLUMN fbsflow.set_aside.data IS 'The row. Of a balance, only its bill number, amount and loaner.';
COMMENT ON COLUMN fbsflow.set_aside.paid IS 'How much more has been paid at the library, if the row is right.';
COMMENT ON COLUMN fbsflow.set_aside.discarded IS 'A person has found the row wrong. It counts again if it changes.';
COMMENT ON COLUMN fbsflow.set_aside.seen_at IS 'The start of the last transaction that brought it.';
CREATE INDEX ON fbsflow.set_aside (bill_number, agency);
CREATE INDEX ON fbsflow.set_aside (agency) WHERE NOT reported;

-- What balances.state means: created, paid, cancelled, written_off, in_collection or unknown.
CREATE FUNCTION fbsflow.balance_state(state text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN state IS NULL THEN 'created' ELSE CASE upper(translate(state, E' _-\t\r\n\u00a0', ''))
    WHEN '' THEN 'created'
    WHEN 'CREATED' THEN 'created'
    WHEN 'OPRETTET' THEN 'created'
    WHEN 'PAID' THEN 'paid'
    WHEN 'BETALT' THEN 'paid'
    WHEN 'CANCELLED' THEN 'cancelled'
    WHEN 'CANCELED' THEN 'cancelled'
    WHEN 'ANNULLERET' THEN 'cancelled'
    WHEN 'WRITTENOFF' THEN 'written_off'
    WHEN 'AFSKREVET' THEN 'written_off'
    WHEN 'SENTTOCOLLECTION' THEN 'in_collection'
    WHEN 'SENDTTILINDDRIVELSE' THEN 'in_collection'
    WHEN 'SENDTTILINKASSO' THEN 'in_collection'
    ELSE 'unknown'
END END;

CREATE OR REPLACE VIEW library.balances_owed AS
SELECT b.agency, b.bill_number, b.loaner, b.amount, k.reduced, p.paid_at_library, s.settled_by_debtor_system,
       b.amount - k.reduced - p.paid_at_library - s.settled_by_debtor_system AS owed
FROM library.balances b
LEFT JOIN fbsflow.oir_claims c ON (c.agency, c.bill_number) = (b.agency, b.bill_number),
LATERAL (SELECT coalesce(sum(amount), 0.00) AS reduced FROM library.reductions
         WHERE (agency, bill_number) = (b.agency, b.bill_number)) r,
LATERAL (SELECT coalesce(sum(amount), 0.00) AS paid_at_library FROM (
             SELECT amount FROM library.payments WHERE (agency, bill_number) = (b.agency, b.bill_number)
             UNION ALL
             -- What the claim has been reduced by stays paid, also if the set-aside row is taken back.
             SELECT greatest(sum(paid), nullif(c.paid_at_desk, 0)) FROM fbsflow.set_aside
             WHERE (agency, bill_number) = (b.agency, b.bill_number) AND NOT discarded) paid) p,
-- A reversal that has overtaken its payment or write-off does not count until that arrives.
LATERAL (SELECT greatest(sum(CASE kind WHEN 'payment' THEN amount WHEN 'payment_reversal' THEN -amount END), 0.00)
              + greatest(sum(CASE kind WHEN 'write_off' THEN amount WHEN 'write_off_reversal' THEN -amount END), 0.00)
                AS settled
         FROM library.debtor_entries WHERE (agency, bill_number) = (b.agency, b.bill_number)) e,
LATERAL (SELECT greatest(r.reduced, b.amount - p.paid_at_library - c.cancelled_to) AS reduced) k,
-- An account is deleted only when nothing is owed. Its entries are gone if the balance was loaded again.
LATERAL (SELECT greatest(e.settled, CASE WHEN c.state = 'deleted' THEN b.amount - k.reduced END)
                AS settled_by_debtor_system) s;

CREATE VIEW fbsflow.balance_loan_days AS
SELECT x.agency, x.bill_number, x.loan, l.item_number, l.loaned_at, greatest(l.due_on, (
    SELECT max(due_on) FROM library.renewals
    WHERE (agency, loan) = (x.agency, x.loan) AND (renewed_at AT TIME ZONE 'Europe/Copenhagen')::date < (
        SELECT (created_at AT TIME ZONE 'Europe/Copenhagen')::date FROM library.balances
        WHERE (agency, bill_number) = (x.agency, x.bill_number)))) AS due_on
FROM library.balance_loans x,
LATERAL (SELECT * FROM library.loans WHERE (agency, id) = (x.agency, x.loan) OFFSET 0) l;
COMMENT ON VIEW fbsflow.balance_loan_days IS
    'A balance''s loans, each with its due day after the renewals made before the day of the balance.';

-- Look a bill up with `agency || ''`. The planner may otherwise use the index that starts with the agency, and
-- read all of its holds for each bill, as long as the statistics do not know of them.
CREATE VIEW fbsflow.balance_holds AS
SELECT id, agency, subject AS bill_number, kind, state, amount, loaner, data ->> 'facts' AS facts, held_at
FROM fbsflow.holds WHERE starts_with(kind, 'balances.');
COMMENT ON VIEW fbsflow.balance_holds IS 'The holds on balances. A balance is in at most one.';

CREATE FUNCTION fbsflow.oir_number_problem(number text, number_type text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN number_type = 'CPR-Nummer' AND library.birth_date_of(number) IS NULL THEN 'invalid_cpr'
            WHEN number_type = 'CVR-Nummer' AND number !~ '^[0-9]{8}$' THEN 'invalid_cvr' END;

CREATE OR REPLACE VIEW fbsflow.oir_balances AS
SELECT b.agency, b.bill_number, b.loaner, b.kind, b.amount, b.created_at, m.minor,
       c.id AS claim, c.account, c.state AS claim_state, k.fixed, c.sent_at, w.reason,
       CASE WHEN c.state IN ('sent', 'deleted') THEN c.state
            WHEN w.reason IS NOT NULL THEN 'not_sendable'
            WHEN a.suspended_at IS NOT NULL THEN 'suspended'
            ELSE 'waiting' END AS state
FROM library.balances b
CROSS JOIN LATERAL (SELECT * FROM fbsflow.oir_parties WHERE (agency, loaner) = (b.agency, b.loaner) OFFSET 0) p
LEFT JOIN fbsflow.oir_claims c ON (c.agency, c.bill_number) = (b.agency, b.bill_number)
LEFT JOIN fbsflow.oir_accounts a ON a.id = c.account,
LATERAL (SELECT coalesce(c.state <> 'waiting' OR c.unsure, false) AS fixed) k,
LATERAL (SELECT p.kind = 'person' AND coalesce(
    p.born > (b.created_at AT TIME ZONE 'Europe/Copenhagen')::date - interval '18 years', false) AS minor) m,
LATERAL (SELECT CASE WHEN NOT k.fixed THEN coalesce(
    CASE
        WHEN c.cancelled_at IS NOT NULL THEN 'settled'
        WHEN b.amount <= 0 THEN 'not_positive'
        WHEN (SELECT sum(amount) FROM (
                  SELECT amount FROM library.payments WHERE (agency, bill_number) = (b.agency, b.bill_number)
                  UNION ALL
                  SELECT paid FROM fbsflow.set_aside
                  WHERE (agency, bill_number) = (b.agency, b.bill_number) AND NOT discarded) paid) <> 0
            THEN 'paid_at_library'
        WHEN b.amount <= (SELECT sum(x.amount) FROM library.reductions x
                          WHERE (x.agency, x.bill_number) = (b.agency, b.bill_number)) THEN 'settled'
        WHEN fbsflow.balance_state(b.state) IN ('paid', 'cancelled', 'written_off') THEN 'closed'
        WHEN fbsflow.balance_state(b.state) = 'in_collection' AND (
            SELECT count(*) FROM fbsflow.oir_claims WHERE (former_bill, agency) = (b.bill_number, b.agency)) = 0
            THEN 'in_collection'
        WHEN p.number IS NULL THEN 'no_number'
    END,
    fbsflow.oir_number_problem(p.number, p.number_type),
    CASE WHEN m.minor THEN (
        SELECT CASE WHEN r.number IS NULL THEN 'responsible_has_no_number'
                    ELSE fbsflow.oir_number_problem(r.number, r.number_type) END
        FROM fbsflow.oir_parties r WHERE (r.agency, r.loaner) = (b.agency, p.responsible)) END,
    CASE
        WHEN (SELECT min(day) < '1900-01-01' OR max(day) > '2200-01-01' FROM (
                  SELECT unnest(ARRAY[b.created_at::date, b.balance_date, CASE WHEN m.minor THEN p.born END])
                  UNION ALL
                  SELECT unnest(ARRAY[l.loaned_at::date, l.due_on]) FROM fbsflow.balance_loan_days l
                  WHERE (l.agency, l.bill_number) = (b.agency, b.bill_number)
              ) days (day)) THEN 'impossible_date'
        WHEN b.created_at > statement_timestamp() THEN 'in_future'
    END,
    (SELECT min(h.state) FROM fbsflow.balance_holds h
     WHERE (h.bill_number, h.agency || '') = (b.bill_number, b.agency) AND h.state <> 'approved'),
    (SELECT 'doubted_loaner' FROM fbsflow.doubted_loaners d
     WHERE d.agency || '' = b.agency AND d.loaner IN (b.loaner, CASE WHEN m.minor THEN p.responsible END) LIMIT 1)
) END AS reason OFFSET 0) w;

CREATE VIEW fbsflow.stated_balances AS
SELECT b.agency, b.bill_number, b.loaner, o.owed,
       (SELECT min(due_on) FROM fbsflow.balance_loan_days
        WHERE (agency, bill_number) = (b.agency, b.bill_number)) AS loan_due_on,
       coalesce(a.party, (
           SELECT responsible FROM fbsflow.oir_parties
           WHERE (agency, loaner, kind) = (b.agency, b.loaner, 'person')
             AND born > (b.created_at AT TIME ZONE 'Europe/Copenhagen')::date - interval '18 years'
       ), b.loaner) AS liable,
       a.id IS NOT NULL AS claimed,
       c.state IS NOT DISTINCT FROM 'sent' OR fbsflow.balance_state(b.state) = 'in_collection' AS in_collection
FROM library.balances b
CROSS JOIN LATERAL (SELECT owed FROM library.balances_owed
                    WHERE (agency, bill_number) = (b.agency, b.bill_number) OFFSET 0) o
LEFT JOIN fbsflow.oir_claims c
    ON (c.agency, c.bill_number) = (b.agency, b.bill_number) AND (c.state <> 'waiting' OR c.unsure)
LEFT JOIN fbsflow.oir_accounts a ON a.id = c.account
WHERE CASE WHEN o.owed > 0 THEN
    fbsflow.balance_state(b.state) NOT IN ('paid', 'cancelled', 'written_off')
    AND b.created_at <= statement_timestamp()
    AND NOT EXISTS (SELECT FROM fbsflow.balance_holds h
                    WHERE (h.bill_number, h.agency || '') = (b.bill_number, b.agency) AND h.state <> 'approved' OFFSET 0)
    AND (a.id IS NULL OR (
        c.paid_at_desk >= (SELECT coalesce(sum(paid), 0) FROM fbsflow.set_aside
                           WHERE (agency, bill_number) = (b.agency, b.bill_number) AND NOT discarded)
        AND NOT EXISTS (SELECT FROM fbsflow.staff_tasks
                        WHERE (kind, subject) = ('oir.wrong_person', a.id::text) AND closed_at IS NULL OFFSET 0)))
END;
COMMENT ON VIEW fbsflow.stated_balances IS
    'The balances that may be in a statement: what is owed, the first loan''s due day, and the liable loaner.';

CREATE VIEW fbsflow.oir_claims_owed AS
SELECT c.id, c.agency, c.account, c.state, c.unsure, coalesce(c.bill_number, c.former_bill) AS bill_number,
       c.former_bill IS NOT NULL AS former, sums.*
FROM fbsflow.oir_claims c,
LATERAL (
    SELECT amount, settled_by_debtor_system AS settled, owed FROM library.balances_owed
    WHERE c.former_bill IS NULL AND (agency, bill_number) = (c.agency, c.bill_number)
    UNION ALL
    SELECT c.former_amount, settled, -settled FROM (
        SELECT greatest(sum(CASE WHEN kind IN ('payment', 'write_off') THEN amount ELSE -amount END), 0.00)
        FROM fbsflow.oir_former_entries WHERE claim = c.id) e (settled)
    WHERE c.former_bill IS NOT NULL
    OFFSET 0
) sums;
COMMENT ON VIEW fbsflow.oir_claims_owed IS 'Each claim, former ones included, with what is settled and owed.';

CREATE VIEW fbsflow.oir_lone_reversals AS
SELECT agency, bill_number, sum(CASE WHEN kind LIKE '%reversal' THEN amount ELSE -amount END) AS amount,
       max(made_at) FILTER (WHERE kind LIKE '%reversal') AS made_at
FROM library.debtor_entries GROUP BY agency, bill_number, starts_with(kind, 'payment')
HAVING sum(CASE WHEN kind LIKE '%reversal' THEN amount ELSE -amount END) > 0;
COMMENT ON VIEW fbsflow.oir_lone_reversals IS 'Bills on which more is reversed than was paid or written off.';

CREATE VIEW fbsflow.oir_lowerings AS
SELECT agency, bill_number, id, amount, created_at, reason, 1 AS rank FROM library.reductions
UNION ALL
SELECT agency, bill_number, 'fbsflow:desk', paid_at_desk, paid_at_desk_at, 'Betalt på biblioteket', 2
FROM fbsflow.oir_claims WHERE paid_at_desk > 0
UNION ALL
SELECT c.agency, c.bill_number, 'fbsflow:cancel', greatest(b.amount - c.cancelled_to - c.paid_at_desk - (
           SELECT coalesce(sum(amount), 0) FROM library.reductions
           WHERE (agency, bill_number) = (c.agency, c.bill_number)), 0),
       c.cancelled_at, c.cancelled_because, 3
FROM fbsflow.oir_claims c JOIN library.balances b USING (agency, bill_number) WHERE c.cancelled_at IS NOT NULL;
COMMENT ON VIEW fbsflow.oir_lowerings IS
    'All that lowers a bill''s claim. Ours are not in library.reductions, so no import meets them.';

-- The id of the entry that undoes this one on the bill, and the other way round.
CREATE FUNCTION fbsflow.oir_counterpart(id uuid) RETURNS uuid LANGUAGE sql IMMUTABLE
RETURN translate(id::text, '0123456789abcdef', 'fedcba9876543210')::uuid;

-- True also for a number that CPR has replaced, and for a loaner who is gone or anonymised.
CREATE FUNCTION fbsflow.oir_is_number_of(sent text, of_agency text, loaner text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT EXISTS (
        SELECT FROM library.loaners l
        WHERE (l.agency, l.number) = (of_agency, loaner)
          AND (sent IN (l.cpr, translate(l.replacement_cpr, ' -', ''), ltrim(translate(l.cvr, ' -', ''), 'DKdk'))
               OR (l.deleted_on IS NOT NULL AND coalesce(l.cpr, l.replacement_cpr, l.cvr) IS NULL)
               OR EXISTS (SELECT FROM fbsflow.cpr_former_numbers WHERE (former, current) = (sent, l.cpr))
              ) IS NOT TRUE);
END $$;

CREATE VIEW fbsflow.oir_concerns AS
SELECT c.id AS claim, c.agency, c.bill_number, c.account, a.loaner, c.noticed, found.state, found.concerns
FROM fbsflow.oir_claims c
JOIN fbsflow.oir_accounts a ON a.id = c.account,
LATERAL (
    SELECT fbsflow.balance_state(b.state) AS state, CASE WHEN suspected <> '{}' AND (
        SELECT owed > 0 FROM library.balances_owed WHERE (agency, bill_number) = (b.agency, b.bill_number))
        THEN suspected ELSE '{}' END AS concerns
    FROM library.balances b
    LEFT JOIN LATERAL (SELECT * FROM fbsflow.oir_parties WHERE (agency, loaner) = (b.agency, b.loaner) OFFSET 0) p
        ON true,
    LATERAL (SELECT CASE
        WHEN p.loaner IS NULL THEN a.party
        WHEN (p.kind = 'person'
              AND p.born > (b.created_at AT TIME ZONE 'Europe/Copenhagen')::date - interval '18 years') IS NOT TRUE
            THEN b.loaner
        -- A library clears the responsible when the child turns 18. That corrects nothing.
        WHEN p.responsible IS NULL AND p.born <= (now() AT TIME ZONE 'Europe/Copenhagen')::date - interval '18 years'
            THEN a.party
        ELSE coalesce(p.responsible, b.loaner)
    END AS loaner) liable,
    LATERAL (SELECT array_remove(ARRAY[
        CASE WHEN fbsflow.balance_state(b.state) IN ('paid', 'cancelled', 'written_off') THEN 'closed' END,
        CASE WHEN (a.number, a.party_number, liable.loaner) = (p.number, p.number, b.loaner) THEN NULL
             WHEN NOT (fbsflow.oir_is_number_of(a.number, a.agency, a.loaner)
                       AND fbsflow.oir_is_number_of(a.party_number, a.agency, liable.loaner))
             THEN 'wrong_person' END,
        (SELECT 'dead' FROM library.loaners WHERE (agency, number, cpr_status) = (a.agency, a.party, '90'))
    ], NULL) AS suspected OFFSET 0) s
    WHERE (b.agency, b.bill_number) = (c.agency, c.bill_number) OFFSET 0
) found
WHERE c.state <> 'waiting' OR c.unsure;
COMMENT ON VIEW fbsflow.oir_concerns IS
    'Each sent claim, and what needs a look while something is owed: closed, wrong_person or dead.';

-- The past opens no tasks. `fbsflow oir status` and the Debtor page count these.
UPDATE fbsflow.oir_claims c SET noticed = w.concerns
FROM fbsflow.oir_concerns w WHERE w.claim = c.id AND w.concerns <> '{}';

CREATE OR REPLACE FUNCTION fbsflow.oir_queue_balance() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    INSERT INTO fbsflow.oir_queue (agency, loaner) VALUES (NEW.agency, NEW.loaner);
    IF NEW.created_at > now() AND (NEW.created_at, NEW.loaner) IS DISTINCT FROM (OLD.created_at, OLD.loaner)
       AND NEW.created_at < now() + interval '2 days' THEN
        -- Housekeeping queues those that lie further ahead.
        INSERT INTO fbsflow.oir_queue (agency, loaner, not_before) VALUES (NEW.agency, NEW.loaner, NEW.created_at);
    END IF;
    RETURN NULL;
END $$;

-- Queues the loaner, the minors whom the loaner is responsible for, and those whose claims the loaner is liable for.
CREATE FUNCTION fbsflow.oir_queue_family(of_agency text, party_loaner text) RETURNS void
LANGUAGE plpgsql SET search_path = '' AS $$
BEGIN
    INSERT INTO fbsflow.oir_queue (agency, loaner)
    SELECT of_agency, concerned.number
    FROM (SELECT party_loaner AS number
          UNION SELECT number FROM library.loaners WHERE (responsible, agency) = (party_loaner, of_agency)
          UNION SELECT loaner FROM fbsflow.oir_accounts WHERE (party, agency) = (party_loaner, of_agency)) concerned
    WHERE EXISTS (SELECT FROM library.balances WHERE (agency, loaner) = (of_agency, concerned.number));
END $$;

CREATE OR REPLACE FUNCTION fbsflow.oir_queue_loaner() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    PERFORM fbsflow.oir_queue_family(NEW.agency, NEW.number);
    RETURN NULL;
END $$;
CREATE TRIGGER oir_status_changed AFTER UPDATE ON library.loaners FOR EACH ROW
WHEN ((OLD.cpr_status IS NOT DISTINCT FROM '90') <> (NEW.cpr_status IS NOT DISTINCT FROM '90'))
EXECUTE FUNCTION fbsflow.oir_queue_loaner();

CREATE FUNCTION fbsflow.oir_queue_released() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    IF OLD.kind = 'cpr.other_name' THEN
        PERFORM fbsflow.oir_queue_family(OLD.agency, OLD.loaner);
    ELSE
        INSERT INTO fbsflow.oir_queue (agency, loaner)
        SELECT agency, loaner FROM library.balances WHERE (agency, bill_number) = (OLD.agency, OLD.subject);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER oir_released AFTER DELETE OR UPDATE OF state ON fbsflow.holds FOR EACH ROW
WHEN (OLD.state <> 'approved' AND (OLD.kind = 'cpr.other_name' OR starts_with(OLD.kind, 'balances.')))
EXECUTE FUNCTION fbsflow.oir_queue_released();

CREATE FUNCTION fbsflow.oir_queue_held() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
BEGIN
    INSERT INTO fbsflow.oir_queue (agency, loaner)
    SELECT DISTINCT agency, loaner FROM fbsflow.balance_holds WHERE agency = NEW.agency AND state = 'held';
    RETURN NULL;
END $$;
CREATE TRIGGER oir_limits_changed AFTER INSERT OR UPDATE ON fbsflow.settings FOR EACH ROW
WHEN (NEW.section = 'safeguards') EXECUTE FUNCTION fbsflow.oir_queue_held();

CREATE FUNCTION fbsflow.oir_has_gone(of_agency text, bill text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM fbsflow.oir_claims
                   WHERE (bill_number, agency) = (bill, of_agency) AND (state <> 'waiting' OR unsure));
END $$;

CREATE FUNCTION fbsflow.oir_is_open(of_agency text, bill text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM fbsflow.oir_claims
                   WHERE (bill_number, agency) = (bill, of_agency) AND (state IN ('sending', 'sent') OR unsure));
END $$;

-- For a payment or reduction. The sync locks and rewrites a balance before it sends anything of it, so
-- the lock here either comes first, or waits and sees the claim, or (from an old snapshot) fails.
CREATE OR REPLACE FUNCTION fbsflow.oir_guard_entry() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    concerned record;
BEGIN
    FOR concerned IN VALUES (OLD.agency, OLD.bill_number), (NEW.agency, NEW.bill_number) LOOP
        CONTINUE WHEN concerned.column1 IS NULL;
        INSERT INTO fbsflow.oir_queue (agency, loaner)
        SELECT agency, loaner FROM library.balances
        WHERE (agency, bill_number) = (concerned.column1, concerned.column2) FOR NO KEY UPDATE;
    END LOOP;
    IF TG_TABLE_NAME = 'payments' THEN
        IF (OLD.agency, OLD.bill_number, OLD.amount) = (NEW.agency, NEW.bill_number, NEW.amount) THEN
            RETURN NULL;
        ELSIF TG_OP <> 'DELETE' AND fbsflow.oir_has_gone(NEW.agency, NEW.bill_number) THEN
            RAISE check_violation USING MESSAGE = format(
                'Bill %s of %s has gone to the debtor system, so it cannot be paid at the library.',
                NEW.bill_number, NEW.agency);
        ELSIF TG_OP <> 'INSERT' AND fbsflow.oir_is_open(OLD.agency, OLD.bill_number) AND (
            SELECT sum(amount) FROM library.payments WHERE (agency, bill_number) = (OLD.agency, OLD.bill_number)) <> 0
        THEN
            RAISE check_violation USING MESSAGE = format(
                'Bill %s of %s has gone to the debtor system, so its payments must still add up to zero.',
                OLD.bill_number, OLD.agency);
        END IF;
        -- It was set aside while its claim was on its way, and the claim was then refused.
        DELETE FROM fbsflow.set_aside WHERE (key, source, agency) = (NEW.id, 'payments', NEW.agency);
    ELSIF TG_OP <> 'INSERT' AND EXISTS (
        SELECT FROM fbsflow.oir_claims c JOIN fbsflow.oir_reductions r ON r.claim = c.id
        WHERE (c.bill_number, c.agency, r.reduction) = (OLD.bill_number, OLD.agency, OLD.id)
    ) THEN
        RAISE check_violation USING MESSAGE = format(
            'Reduction %s of %s has gone to the debtor system, so it cannot be changed or deleted.',
            OLD.id, OLD.agency);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER oir_not_emptied BEFORE TRUNCATE ON library.payments EXECUTE FUNCTION fbsflow.oir_guard_truncate();

CREATE FUNCTION fbsflow.put_aside(
    of_agency text, of_table text, of_key text, bill text, operation text, content jsonb, more_paid numeric
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO fbsflow.set_aside AS s (agency, source, key, bill_number, change, data, paid)
    VALUES (of_agency, of_table, of_key, bill, lower(operation), content, more_paid)
    ON CONFLICT (key, source, agency) DO UPDATE
    SET seen_at = now(), data = excluded.data,
        (bill_number, change, paid, discarded, reported) = (
            SELECT bill, excluded.change, more_paid, s.discarded AND same, s.reported AND same
            FROM (SELECT (s.bill_number, s.change, s.data -> 'amount', s.data -> 'loaner') IS NOT DISTINCT FROM
                         (bill, excluded.change, content -> 'amount', content -> 'loaner') AS same) compared);
    INSERT INTO fbsflow.oir_queue (agency, loaner)
    SELECT agency, loaner FROM library.balances b
    WHERE (agency, bill_number) = (of_agency, bill) AND EXISTS (
        SELECT FROM fbsflow.set_aside WHERE (key, source, agency) = (of_key, of_table, of_agency) AND NOT reported);
END $$;

-- Of a changed balance, the columns that were not sent go in.
CREATE FUNCTION fbsflow.set_balance_aside() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    theirs CONSTANT library.balances := CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
BEGIN
    IF NOT fbsflow.oir_is_open(OLD.agency, OLD.bill_number) THEN
        RETURN theirs;
    END IF;
    PERFORM fbsflow.put_aside(OLD.agency, 'balances', OLD.bill_number, OLD.bill_number, TG_OP, jsonb_build_object(
        'bill_number', theirs.bill_number, 'amount', theirs.amount, 'loaner', theirs.loaner), 0);
    IF TG_OP = 'DELETE' THEN
        RETURN NULL;
    END IF;
    NEW.agency := OLD.agency;
    NEW.bill_number := OLD.bill_number;
    NEW.loaner := OLD.loaner;
    NEW.amount := OLD.amount;
    RETURN NEW;
END $$;

CREATE FUNCTION fbsflow.set_payment_aside() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    theirs CONSTANT library.payments := CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
BEGIN
    IF (OLD.agency, OLD.bill_number, OLD.amount) = (NEW.agency, NEW.bill_number, NEW.amount) THEN
        RETURN NEW;
    END IF;
    PERFORM FROM library.balances WHERE (agency, bill_number) = (OLD.agency, OLD.bill_number) FOR NO KEY UPDATE;
    PERFORM FROM library.balances WHERE (agency, bill_number) = (NEW.agency, NEW.bill_number) FOR NO KEY UPDATE;
    IF TG_OP <> 'DELETE' AND fbsflow.oir_has_gone(NEW.agency, NEW.bill_number) THEN
        IF TG_OP = 'INSERT' AND EXISTS (SELECT FROM library.payments WHERE (agency, id) = (NEW.agency, NEW.id)) THEN
            RETURN NEW;  -- An upsert, which goes on as an update.
        END IF;
        PERFORM fbsflow.put_aside(NEW.agency, 'payments', NEW.id, NEW.bill_number, TG_OP, to_jsonb(NEW),
            NEW.amount - CASE WHEN (OLD.agency, OLD.bill_number) = (NEW.agency, NEW.bill_number)
                              THEN OLD.amount ELSE 0 END);
    ELSIF TG_OP <> 'INSERT' AND fbsflow.oir_is_open(OLD.agency, OLD.bill_number) THEN
        PERFORM fbsflow.put_aside(
            OLD.agency, 'payments', OLD.id, OLD.bill_number, TG_OP, to_jsonb(theirs), -OLD.amount);
    ELSE
        RETURN theirs;
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION fbsflow.set_reduction_aside() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = '' AS $$
DECLARE
    theirs CONSTANT library.reductions := CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
BEGIN
    IF (OLD.agency, OLD.id, OLD.bill_number, OLD.amount) = (NEW.agency, NEW.id, NEW.bill_number, NEW.amount) THEN
        RETURN NEW;
    END IF;
    PERFORM FROM library.balances WHERE (agency, bill_number) = (OLD.agency, OLD.bill_number) FOR NO KEY UPDATE;
    IF NOT EXISTS (SELECT FROM fbsflow.oir_claims c JOIN fbsflow.oir_reductions r ON r.claim = c.id
                   WHERE (c.bill_number, c.agency, r.reduction) = (OLD.bill_number, OLD.agency, OLD.id)) THEN
        RETURN theirs;
    END IF;
    PERFORM fbsflow.put_aside(OLD.agency, 'reductions', OLD.id, OLD.bill_number, TG_OP, to_jsonb(theirs), 0);
    RETURN NULL;
END $$;

-- Parsed now and not at each use, as whoever writes need not see this schema.
CREATE FUNCTION fbsflow.sets_aside() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('session_replication_role') = 'replica' OR current_setting('fbsflow.set_aside', true) = 'on';

CREATE TRIGGER oir_aside_changed BEFORE UPDATE ON library.balances FOR EACH ROW
WHEN ((OLD.agency, OLD.bill_number, OLD.loaner, OLD.amount) <> (NEW.agency, NEW.bill_number, NEW.loaner, NEW.amount)
      AND fbsflow.sets_aside())
EXECUTE FUNCTION fbsflow.set_balance_aside();
CREATE TRIGGER oir_aside_deleted BEFORE DELETE ON library.balances FOR EACH ROW
WHEN (fbsflow.sets_aside()) EXECUTE FUNCTION fbsflow.set_balance_aside();
CREATE TRIGGER oir_aside BEFORE INSERT OR UPDATE OR DELETE ON library.payments FOR EACH ROW
WHEN (fbsflow.sets_aside()) EXECUTE FUNCTION fbsflow.set_payment_aside();
CREATE TRIGGER oir_aside BEFORE UPDATE OR DELETE ON library.reductions FOR EACH ROW
WHEN (fbsflow.sets_aside()) EXECUTE FUNCTION fbsflow.set_reduction_aside();

ALTER TABLE library.balances ENABLE ALWAYS TRIGGER oir_aside_changed, ENABLE ALWAYS TRIGGER oir_aside_deleted;
ALTER TABLE library.payments ENABLE ALWAYS TRIGGER oir_aside, ENABLE ALWAYS TRIGGER oir_not_emptied;
ALTER TABLE library.reductions ENABLE ALWAYS TRIGGER oir_aside;
ALTER TABLE library.loaners ENABLE ALWAYS TRIGGER oir_status_changed;
ALTER TABLE fbsflow.holds ENABLE ALWAYS TRIGGER oir_released;
ALTER TABLE fbsflow.settings ENABLE ALWAYS TRIGGER oir_limits_changed;

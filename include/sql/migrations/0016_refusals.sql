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

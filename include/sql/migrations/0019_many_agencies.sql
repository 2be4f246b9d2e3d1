-- For the queries that read all of one agency's subscriptions. It is on an expression, so that the planner cannot
-- choose it to look up one number, as it would for an agency that its statistics do not know yet.
CREATE INDEX ON fbsflow.cpr_subscriptions ((agency || ''));

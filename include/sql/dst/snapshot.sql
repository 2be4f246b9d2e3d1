-- One view of the library for a whole delivery.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
-- Room to join and count a big library in memory.
SET LOCAL work_mem = '128MB';
-- Join by hashing, in the order written. An agency that the planner has no statistics on yet looks
-- like one row to it, and the nested loops that it would then choose take hours.
SET LOCAL join_collapse_limit = 1;
SET LOCAL enable_nestloop = off;

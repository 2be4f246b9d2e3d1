-- The planner expects a group for every loan, and would sort them all. Hashing is three times faster.
SET LOCAL enable_sort = off;

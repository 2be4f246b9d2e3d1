-- One view of the library for a whole delivery, with room to join and count a big library in memory.
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
SET LOCAL work_mem = '128MB';

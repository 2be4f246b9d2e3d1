INSERT INTO fbsflow.runs (job, agency, run_id, ok, summary, counts)
VALUES (%(job)s, %(agency)s, %(run_id)s, %(ok)s, %(summary)s, %(counts)s);

INSERT INTO fbsflow.runs (job, agency, run_id, ok, summary, counts, wording)
VALUES (%(job)s, %(agency)s, %(run_id)s, %(ok)s, %(summary)s, %(counts)s, %(wording)s);

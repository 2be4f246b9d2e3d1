INSERT INTO fbsflow.audit (agency, actor, action, subject, outcome, message, wording)
VALUES (%(agency)s, %(actor)s, %(action)s, %(subject)s, %(outcome)s, %(message)s, %(wording)s);

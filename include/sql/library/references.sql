SELECT fbsflow.cpr_reference(%(agency)s, %(number)s);

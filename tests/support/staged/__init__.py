"""Each module's `stage(db, sandbox, isil)` adds what its console pages need to the busy library."""

from fbsflow.console import _uploads


def stage(db, sandbox, isil):
    """One upload that can be confirmed, and one with a problem."""
    for row in (f"{isil},north,Nord", f"{isil},north,"):
        files = {"branches.csv": f"agency,isil,name\n{row}\n".encode()}
        _uploads.add(db, _uploads.Export(files, {}, isil, {}), by="test")

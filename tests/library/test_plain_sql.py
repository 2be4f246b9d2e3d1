import re
from uuid import uuid4

from tests.support import ROOT
from tests.support.rows import add, select


def test_the_manuals_sql_works_with_the_rights_that_it_grants(db):
    role = f"system_{uuid4().hex}"
    manual = (ROOT / "docs" / "library-data.md").read_text("utf-8").replace("library_system", role)
    grants, writing, reading = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    add(db, "loans", agency="DK-774000", id="1000001", loaner="L0000001")
    db.execute(grants)
    db.execute(f"SET ROLE {role}")
    db.execute(writing)
    add(db, "loaners", agency="DK-774000", number="2", cpr="0101901234")
    db.execute("UPDATE library.loaners SET cpr = '0202901234' WHERE number = '2'")
    add(db, "reductions", agency="DK-774000", bill_number="900001", amount=5)
    add(db, "payments", agency="DK-774000", bill_number="900001", amount=10)
    assert [row.owed for row in select(db, "balances_owed")] == [40]
    assert db.execute(reading).fetchall() == []

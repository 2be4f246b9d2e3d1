from datetime import date

from hypothesis import given, settings
from hypothesis import strategies as st

from fbsflow.oir import preview, rules, wire
from fbsflow.oir._templates import with_templates
from tests.support.oir import Library

words = st.text(st.sampled_from("aæ&<>\"' @01😀]"), max_size=12).map(rules.plain)


def test_filled_template_has_the_bytes_that_zeep_writes(db, monkeypatch):
    library, taken, zeep = Library(db), [], preview._build
    library.bill()
    library.add("reductions")
    monkeypatch.setattr(preview, "_build", lambda *call, **parts: taken.append(parts) or zeep(*call, **parts))
    library.preview()
    [parts], filled = taken, with_templates(zeep)
    [claim] = parts["Debitorkonto"]["Fordring"]

    @settings(max_examples=40, deadline=None, database=None)
    @given(st.lists(words | st.just("@@0@@"), min_size=1, max_size=3), words, st.dates(date(1900, 1, 1)))
    def same(lines, person, day):
        claim["FordringTekstLinjeListe"]["FordringTekstLinje"] = [
            {"FordringTekstLinjeIndex": index, "FordringTekstLinjeTekst": line}
            for index, line in enumerate(lines, 1)
        ]
        claim["DebitorKontaktinformation"] = {"DebitorKontaktinformationPersonNavn": person or None}
        claim["FordringForfaldsdato"] = day
        assert filled(wire.SERVICE, wire.REGISTER, **parts) == zeep(wire.SERVICE, wire.REGISTER, **parts)

    same()

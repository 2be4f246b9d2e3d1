"""The names and bytes of the files that are delivered."""

import csv
import io
import zipfile
from collections.abc import Iterable, Mapping, Sequence

from fbsflow.library.agencies import Agency


def report_name(agency: Agency, year: int, report: str) -> str:
    return f"P_{agency.isil}_{report}_{_version_and_date(agency, year)}.txt"


def zip_name(agency: Agency, year: int, *, with_country: bool) -> str:
    isil = agency.isil if with_country else agency.isil.removeprefix("DK-")
    return f"P_{isil}_{_version_and_date(agency, year)}.zip"


def _version_and_date(agency: Agency, year: int) -> str:
    return f"V{'02' if agency.dst_grouping == 'branch' else '01'}_D{year + 1}0101"


def lines(rows: Iterable[Sequence[object]], encoding: str) -> bytes:
    """Write rows as CSV (RFC 4180): commas, CRLF, and quotes only where they are needed."""
    text = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    csv.writer(text).writerows(rows)
    return text.detach().getvalue()


def archive(members: Mapping[str, bytes]) -> bytes:
    """Make a ZIP without timestamps, so that the same members always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zipped:
        for name, body in members.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3
            member.external_attr = 0o100644 << 16
            zipped.writestr(member, body, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()

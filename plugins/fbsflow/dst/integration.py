"""Describes the statistics to the doctor and the console. They hold no personal data, so none expires."""

from datetime import timedelta

from fbsflow.dst import _checks, store
from fbsflow.dst.settings import DstSettings
from fbsflow.library import settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Integration


def _problems(db: Database, agency: Agency) -> list[str]:
    own = settings.load(db, agency.isil, DstSettings)
    found = (own.missing_recipient(monthly=False), own.monthly_feed and own.missing_recipient(monthly=True))
    return [problem for problem in found if problem]


INTEGRATION = Integration(
    name="dst",
    title="Statistics",
    jobs=("dst_annual_report", "ddb_statistics_export"),
    settings=DstSettings,
    enabled=lambda db, agency: agency.dst_enabled,
    problems=_problems,
    backlog=store.backlog,
    longest_wait=timedelta(days=2),
    holds=(_checks.HOLD,),
)

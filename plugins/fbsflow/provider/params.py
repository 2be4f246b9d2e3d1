"""What several DAGs ask in their trigger forms, and how their tasks read it."""

from typing import TYPE_CHECKING

from airflow.sdk import Context, Param

if TYPE_CHECKING:
    from fbsflow.library.database import Database

# Airflow keeps a run's params, and a loaner's number may be a CPR number.
NOT_A_CPR_NUMBER = r"^(?!.*(0?[1-9]|[12][0-9]|3[01])(0[1-9]|1[0-2])[0-9]{2}[- ]?[0-9]{4})"


def agency_param(description: str = "Only this agency, by its ISIL, as DK-761500. Empty for all.") -> Param:
    return Param(None, type=["null", "string"], title="Agency", description=description)


def loaner_param(description: str) -> Param:
    return Param(
        None,
        type=["null", "string"],
        pattern=NOT_A_CPR_NUMBER,
        title="Loaner",
        description=f"{description} Never a CPR number.",
    )


def named_agency(db: "Database", context: Context) -> str | None:
    """The ISIL in the param `agency`, if it is filled in. An unknown one is an error."""
    from fbsflow.library import agencies

    return agencies.named(db, context["params"].get("agency"))


def triggered_by(context: Context) -> str:
    """Whom the audit trail names for a run."""
    from fbsflow.library import audit

    return context["dag_run"].triggering_user_name or audit.SYSTEM

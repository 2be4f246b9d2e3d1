"""Finds a user's role by asking Airflow's auth manager.

The questions are about a DAG and a connection, since every auth manager answers those by role. The simple one
allows a custom view to anyone who can log in.
"""

from enum import IntEnum

from airflow.api_fastapi.auth.managers.models.base_user import BaseUser
from airflow.api_fastapi.auth.managers.models.resource_details import (
    ConnectionDetails,
    DagAccessEntity,
    DagDetails,
)
from airflow.sdk import conf

from fbsflow.provider._internals import Connection, DagModel, get_auth_manager

_DAG = "cpr_lookup"
_CONNECTION = "serviceplatformen"


class Role(IntEnum):
    NONE = 0
    VIEWER = 1
    LIBRARIAN = 2
    OPERATOR = 3


def role_of(user: BaseUser) -> Role:
    auth = get_auth_manager()
    if not auth.is_authorized_dag(method="GET", details=_dag(_DAG), user=user):
        return Role.NONE
    if not may_trigger(user, _DAG):
        return Role.VIEWER
    team = Connection.get_team_name(_CONNECTION) if _has_teams() else None
    details = ConnectionDetails(conn_id=_CONNECTION, team_name=team)
    if not auth.is_authorized_connection(method="PUT", details=details, user=user):
        return Role.LIBRARIAN
    return Role.OPERATOR


def may_trigger(user: BaseUser, dag_id: str) -> bool:
    return get_auth_manager().is_authorized_dag(
        method="POST", access_entity=DagAccessEntity.RUN, details=_dag(dag_id), user=user
    )


def _dag(dag_id: str) -> DagDetails:
    return DagDetails(id=dag_id, team_name=DagModel.get_team_name(dag_id) if _has_teams() else None)


def _has_teams() -> bool:
    return conf.getboolean("core", "multi_team")

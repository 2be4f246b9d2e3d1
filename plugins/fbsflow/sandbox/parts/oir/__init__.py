"""A municipality's debtor system."""

from fbsflow.sandbox.parts.oir.system import DebtorSystem

__all__ = ["DebtorSystem"]

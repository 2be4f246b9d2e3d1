"""Builds `data`. Its paths are the template authors' API, so their spelling is fixed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from typing import Any

from babel import Locale

from fbsflow.notices import rules
from fbsflow.notices.facts import Balance, Facts, Loan, Loaner, Names, Notice
from fbsflow.notices.kinds import Kind
from fbsflow.notices.settings import NoticeSettings
from fbsflow.notices.values import Day, Kroner

Data = dict[str, Any]

_PROTOCOLS = {
    "mail": "EMAIL",
    "digital_post": "DIGITAL_POST",
    "nemsms": "SMS",
    "letter": "PRINT",
    "remote_print": "PRINT",
}
_locale = cache(Locale)


def variables(notice: Notice, facts: Facts, settings: NoticeSettings) -> Data:
    """Build all that a template sees: `data` and `notice`."""
    recipient = rules.recipient_of(notice, facts)
    language = rules.language_of(recipient)
    if notice.kind is Kind.BALANCE_STATEMENT:
        data = _balance_statement(notice, facts, settings.days_until_due)
    elif notice.kind is Kind.DUE_SOON:
        data = _due_soon(notice, facts)
    elif notice.kind is Kind.LOAN_RECEIPT:
        data = _loan_receipt(notice, facts)
    else:
        data = _return_receipt(notice, facts)
    data |= {
        "agency": {"name": facts.names.agency, "agencyISIL": facts.names.isil},
        "privacyPolicy": settings.privacy_policy,
        "protocol": _PROTOCOLS[notice.channel or "mail"],
    }
    return {
        "data": data,
        "notice": {
            "heading": notice.kind.heading(language),
            "language": language,
            "date": _day(facts.day),
            "agencyName": facts.names.agency,
            "contact": settings.contact,
            "recipientName": recipient.name,
            "toResponsible": recipient.number != notice.loaner,
        },
    }


def _loan_receipt(notice: Notice, facts: Facts) -> Data:
    loans = rules.loans_of(notice, facts)
    renewals = {
        loan.id: renewal
        for loan in loans
        for renewal_id, renewal in (loan.renewals or {}).items()
        if any(tuple(pair) == (loan.id, renewal_id) for pair in notice.about)
    }
    branches = [renewals[loan.id]["branch"] if loan.id in renewals else loan.branch for loan in loans]
    autoloan = bool(loans) and all(loan.automatic and loan.id not in renewals for loan in loans)
    primary = facts.loaners.get(loans[0].primary_loaner) if loans else None
    summary = _summary(facts.loaners[notice.loaner], facts)
    return {
        "receiptModel": {
            "agencyName": facts.names.agency,
            "branchName": _branch_name(branches, facts.names),
            "autoloan": autoloan,
            "receiptTitle": "Autoudlånkvittering" if autoloan else "Udlånskvittering",
            "checkedOutMaterials": [
                {
                    "ILLRenewedTentatively": loan.id in renewals and renewals[loan.id]["tentative"],
                    "bibliographicRecord": _record(loan),
                    "fulfilledReservationNote": loan.reservation_note,
                    "itemNumber": loan.item_number,
                    "materialLoan": _period(loan),
                    "periodicalName": loan.periodical_name,
                    "renewed": loan.id in renewals,
                }
                for loan in loans
            ],
            "loanerSummary": summary,
            "primaryLoanerLoanerSummary": _summary(primary, facts) if primary else None,
            "nrLendoutMaterials": summary["numberOfLoans"],
            "nrRenewedMaterials": len(renewals),
        },
    }


def _return_receipt(notice: Notice, facts: Facts) -> Data:
    loans = rules.loans_of(notice, facts)
    return {
        "agencyName": facts.names.agency,
        "branchName": _branch_name([loan.returned_branch for loan in loans], facts.names),
        "loanerSummary": _summary(facts.loaners[notice.loaner], facts),
        "materialModels": [
            {
                "bibliographicRecord": _record(loan),
                "itemNumber": loan.item_number,
                "loanedTime": _day(loan.loaned_on),
                "periodicalName": loan.periodical_name,
                "returnDate": _day(loan.due_on),
                "returnedDate": _day(loan.returned_on),
            }
            for loan in loans
        ],
        "nrCheckedInMaterials": len(loans),
    }


def _due_soon(notice: Notice, facts: Facts) -> Data:
    def line(loan: Loan) -> Data:
        return {
            "loan": _period(loan),
            "material": _material(loan, facts.names),
            "price": None if loan.price is None else Kroner(loan.price),
            "record": _record(loan),
        }

    out = [facts.loans[each] for each in facts.out.get(notice.loaner, ()) if each in facts.loans]
    out.sort(key=lambda loan: (loan.due_on, loan.title, loan.item_number))
    return {
        "loaner": _loaner(notice, facts),
        "underageLoaner": _underage(notice, facts),
        "materialLoans": [line(loan) for loan in rules.loans_of(notice, facts)],
        "activeMaterialLoans": [line(loan) for loan in out],
    }


def _balance_statement(notice: Notice, facts: Facts, days_until_due: int) -> Data:
    balances = rules.balances_of(notice, facts)
    fees, compensations = (
        [_balance(each, facts, days_until_due) for each in balances if each.kind == kind]
        for kind in ("fee", "compensation")
    )
    return {
        "loaner": _loaner(notice, facts),
        "underageLoaner": _underage(notice, facts),
        "fees": fees,
        "compensations": compensations,
        "daysUntilDue": days_until_due,
        "sentToCollectionRulesApply": rules.collection_rules_apply(facts.loaners[notice.loaner], facts.day),
        "sumOfFees": _sum(fees),
        "sumOfCompensations": _sum(compensations),
        "total": _sum(fees + compensations),
    }


def _balance(balance: Balance, facts: Facts, days_until_due: int) -> Data:
    loans = [facts.loans[each] for each in balance.loans if each in facts.loans]
    covered = [
        {
            "author": loan.author,
            "loanDate": _day(loan.loaned_on),
            "materialNumber": loan.item_number,
            "periodicalName": loan.periodical_name,
            "returnedDate": _day(loan.returned_on),
            "title": loan.title,
        }
        for loan in loans
    ]
    line = {
        "amount": Kroner(balance.owed),
        "balanceDate": _day(balance.balance_date or balance.created_on),
        "billNumber": balance.bill_number,
        "createdDate": _day(balance.created_on),
        "dueDate": _day(balance.due_on or balance.created_on + timedelta(days=days_until_due)),
        "migratedBillNumber": balance.migrated_bill_number,
        "returnDate": _day(balance.loan_due_on or loans[0].due_on) if loans else None,
        "state": "SENT_TO_COLLECTION" if balance.in_collection else "CREATED",
        "text": balance.text,
    }
    if balance.kind == "compensation":
        return {**line, "materialLoan": covered[0] if covered else None}
    loan_date = _day(loans[0].renewed_on or loans[0].loaned_on) if loans else None
    return {**line, "loanDate": loan_date, "materialLoans": covered}


def _loaner(notice: Notice, facts: Facts) -> Data:
    protected = rules.is_protected(notice, facts)
    loaner = _as_shown(facts.loaners[notice.loaner], protected)
    return {
        "blockedReason": loaner.blocked_reason,
        "branch": _branch(loaner.branch, facts.names),
        "country": _country(loaner, rules.language_of(rules.recipient_of(notice, facts))),
        "dateOfBirth": _day(loaner.birth_date),
        "email": loaner.email,
        "emails": [loaner.email] if loaner.email else [],
        "gender": loaner.gender,
        "isNameAndAddressProtection": loaner.protected,
        "loanerLibraryCardNumbers": [loaner.card_number] if loaner.card_number else [],
        "noteToPatron": loaner.note_to_loaner,
        "phoneNumber": loaner.phone,
        "phoneNumbers": [loaner.phone] if loaner.phone else [],
        "addressCity": loaner.city,
        "addressStreet": loaner.street,
        "coName": loaner.co_name,
        "countryCode": loaner.country_code,
        "loanerGroups": _groups(loaner, facts.names),
        "loanerNumber": loaner.number,
        "name": loaner.name,
        # Templates choose their language by this, so it is that of whoever reads the notice.
        "preferredLanguage": _language(rules.recipient_of(notice, facts)),
        "zipCode": loaner.zip_code,
    }


def _as_shown(loaner: Loaner, protected: bool) -> Loaner:
    """Return the loaner without an address if `protected` is set."""
    if not protected:
        return loaner
    return replace(loaner, street=None, co_name=None, zip_code=None, city=None, foreign_address=None)


def _country(loaner: Loaner, language: str) -> str | None:
    code = (loaner.country_code or "").strip().upper()
    return _locale(language).territories.get(code, code) or None


def _underage(notice: Notice, facts: Facts) -> Data:
    loaner = facts.loaners[notice.loaner]
    adult = rules.responsible_of(loaner, facts)
    adult = adult and _as_shown(adult, rules.is_protected(notice, facts))
    return {
        "isUnderage": rules.is_minor(loaner, facts.day),
        "financialResponsibleName": adult and adult.name,
        "financialResponsibleAddressStreet": adult and adult.street,
        "financialResponsibleZipCode": adult and adult.zip_code,
        "financialResponsibleAddressCity": adult and adult.city,
    }


def _branch(isil: str | None, names: Names) -> Data | None:
    if not (branch := names.branches.get(isil)):
        return None
    keys = ("name", "shortName", "address", "zipCode", "city", "phone", "email", "website")
    hours = [line.strip() for line in (branch[-1] or "").replace("|", "\n").splitlines() if line.strip()]
    return {**dict(zip(keys, branch, strict=False)), "branchId": isil, "openingHours": hours}


def _summary(loaner: Loaner, facts: Facts) -> Data:
    summary, groups = facts.summaries[loaner.number], _groups(loaner, facts.names)
    return {
        "balance": Kroner(summary.balance),
        "loanerGroupNames": [group["loanerGroupName"] for group in groups],
        "loanerGroups": groups,
        "loanerName": loaner.name,
        "loanerNumber": loaner.number,
        "nextReturnDate": _day(summary.next_due_on),
        "numberOfLateMaterials": summary.late,
        "numberOfLoans": summary.loans,
        "numberOfReservedReady": summary.reservations_ready,
        "preferredLanguage": _language(loaner),
    }


def _groups(loaner: Loaner, names: Names) -> list[Data]:
    return [
        {
            "loanerGroupName": path[-1],
            "loanerGroupNameWithHierarchyPath": "/".join(path),
            "loanerGroupNameWithRoot": "/".join(path[:1] + path[1:][-1:]),
        }
        for path in sorted(_path_to(group, names) for group in loaner.groups)
        if path
    ]


def _path_to(group: str | None, names: Names) -> list[str]:
    """Return the names of a loaner group and of those above it, the root first."""
    steps: dict[str | None, str] = {}
    while group in names.groups and group not in steps:
        name, parent = names.groups[group]
        steps[group], group = str(name), parent
    return list(reversed(steps.values()))


def _material(loan: Loan, names: Names) -> Data:
    place = names.places.get
    material: Data = {
        "acquisitionDate": _day(loan.acquired_on),
        "activeFloatGroupName": loan.float_group,
        "group": loan.material_group,
        "itemNumber": loan.item_number,
        "lastScannedBranch": place(("branch", loan.last_scanned_branch)),
        "note": loan.note,
        "periodical": loan.periodical,
        "periodicalName": loan.periodical_name,
        "theme": None,
    }
    for prefix, ids in (("default", loan.home), ("active", loan.active if any(loan.active) else loan.home)):
        material[prefix + "Branch"] = place(("branch", ids[0] or loan.home[0]))
        material[prefix + "Department"] = place(("department", ids[1]))
        material[prefix + "Location"] = place(("location", ids[2]))
        material[prefix + "Sublocation"] = place(("sublocation", ids[3]))
    if theme := names.themes.get(loan.theme):
        steps = zip(("department", "location", "sublocation"), theme[1:], strict=True)
        material["theme"] = {"name": theme[0], **{step: place((step, each)) for step, each in steps}}
    return material


def _record(loan: Loan) -> Data:
    return {
        "author": loan.author,
        "classification": loan.classification,
        "faust": loan.faust,
        "title": loan.title,
        "type": loan.type,
    }


def _period(loan: Loan) -> Data:
    return {"loanDate": _day(loan.loaned_on), "returnDate": _day(loan.due_on)}


def _branch_name(branches: Sequence[str], names: Names) -> str | None:
    branch = names.places.get(("branch", branches[0])) if branches else None
    return branch["name"] if branch else None


def _language(loaner: Loaner) -> str:
    return "en" if rules.language_of(loaner) == "en" else "dk"


def _sum(lines: list[Data]) -> Kroner:
    return Kroner(sum((line["amount"] for line in lines), Decimal("0.00")))


def _day(day: date | None) -> Day | None:
    return Day(day.year, day.month, day.day) if day else None

"""A scenario that was fitted to a log, and that keeps the evidence for it."""

from collections.abc import Sequence
from typing import Any

from ldfenv.fitting.users import FittedUser
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.shown import Plotted
from ldfenv.support.display.text import listed
from ldfenv.traces import Column


class FittedScenario(Plotted, Scenario):
    """What `fit` returns: a `Scenario` that also prints, plots and gives a frame of how well it fits its log.

    Arguments:
        scenario: The system and the requirements.
        users: For each user, what was chosen and why.
        account: The log's column of releases, which accounts for each of its lines.
        notes: The warnings that were given.
    """

    users: tuple[FittedUser, ...]
    account: Column
    notes: tuple[str, ...]

    def __init__(self, scenario: Scenario, users: Sequence[FittedUser], account: Column, notes: Sequence[str]) -> None:
        self.__dict__.update(vars(scenario), users=tuple(users), account=account, notes=tuple(notes))

    def with_requirements(self, requirements: Sequence[float] | FloatArray) -> Any:
        return Scenario(self.system, requirements, self.name, self.description)

    def comments(self) -> dict[str | None, list[str]]:
        found: dict[str | None, list[str]] = {None: [f"Warning: {note}" for note in self.notes]}
        for user in self.users:
            found[user.name] = [
                f"{user.jobs:,} jobs, of which {user.stopped:,} were stopped. They came {user.releases}."
            ]
            found[user.name] += [f"{law.quantity}: {law.choice.name}, since {law.choice.reason}." for law in user.laws]
        return found

    @property
    def limits(self) -> list[str]:
        """What the log cannot show."""
        users: dict[str, list[str]] = {}
        for user in self.users:
            for limit in user.limits:
                users.setdefault(limit, []).append(f'"{user.name}"')
        return [f"For {listed(names)}, {limit}." for limit, names in users.items()]

    def records(self) -> list[dict[str, Any]]:
        """One for each law of each user. A distance is the greatest error in the share of values below any point."""
        return [
            {"user": user.name, "jobs": user.jobs, "stopped": user.stopped, "releases": user.releases}
            | {"quantity": law.quantity, "law": law.choice.name, "reason": law.choice.reason}
            | {"mean": law.choice.law.expectation, "distance": law.own.distance}
            | {"held_back_distance": law.held_back.distance if law.held_back else None}
            for user in self.users
            for law in user.laws
        ]

    def to_dict(self) -> dict[str, Any]:
        """All that it prints, for JSON."""
        about = {"name": self.name, "fingerprint": self.fingerprint, "period": self.system.period}
        return about | {
            "laws": self.records(),
            "limits": self.limits,
            "notes": self.notes,
            "log": self.account.to_dict(),
        }

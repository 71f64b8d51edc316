"""The keys of a scenario file, for each kind of system."""

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import Field

from ldfenv.aliases import keep_old_names
from ldfenv.support.errors import InputError, check_distinct, suggest
from ldfenv.support.storage.documents import Model
from ldfenv.systems import LinkSystem, Resource, ResourceSystem, System, TableSystem, User
from ldfenv.systems.base import MAX_USERS
from ldfenv.systems.parts import MAX_CORES, Member, Name, Payoff, Timing
from ldfenv.systems.priorities import MAX_LISTED_USERS
from ldfenv.systems.workloads.laws import Positive, Probability

FORMAT = 1


class Asking(Member):
    requirement: Payoff


class Document(Model):
    format: Annotated[int, Field(ge=1, strict=True)] = FORMAT
    system: str = "resources"
    name: Name | None = None
    description: str = ""
    users: tuple[Asking, ...]

    @abstractmethod
    def build(self) -> System: ...

    def members(self) -> dict[str, Any]:
        return {"names": [user.name for user in self.users], "classes": [user.class_name for user in self.users]}


class ResourceUser(User, Asking):
    pass


class ResourceDocument(Document):
    period: Positive | None = None
    resources: tuple[Resource, ...] = Field((), max_length=MAX_CORES)
    users: tuple[ResourceUser, ...] = Field(min_length=1, max_length=MAX_USERS)

    def build(self) -> System:
        return ResourceSystem(self.period, self.users, self.resources)


class LinkUser(Timing, Asking):
    success: Probability = 1.0
    conflicts: tuple[Name, ...] = ()


class LinkDocument(Document):
    users: tuple[LinkUser, ...] = Field(min_length=1, max_length=MAX_USERS)

    def build(self) -> System:
        conflicts = [(link.name, other) for link in self.users for other in link.conflicts]
        return LinkSystem([link.success for link in self.users], conflicts, timing=self.users, **self.members())


class ListedOutcome(Model):
    probability: Probability = 1.0
    payoffs: tuple[Payoff, ...]
    failures: tuple[Name, ...] | None = None


class Priority(Model):
    order: tuple[Name, ...]
    outcomes: tuple[ListedOutcome, ...] = Field(min_length=1)


class TableDocument(Document):
    users: tuple[Asking, ...] = Field(min_length=1, max_length=MAX_LISTED_USERS)
    priorities: tuple[Priority, ...]

    def build(self) -> System:
        names = [user.name for user in self.users]
        check_distinct("the user name", names)
        check_distinct("the priority", (", ".join(priority.order) for priority in self.priorities))
        table = {}
        for number, priority in enumerate(self.priorities, 1):
            for name in (*priority.order, *(name for outcome in priority.outcomes for name in outcome.failures or ())):
                if name not in names:
                    raise InputError(f'priority {number}: user "{name}" is not defined. {suggest(name, names)}')
            if sorted(priority.order) != sorted(names):
                raise InputError(f'priority {number}: "order" must name each user exactly once')
            table[tuple(map(names.index, priority.order))] = [
                (o.probability, o.payoffs, None if o.failures is None else [name in o.failures for name in names])
                for o in priority.outcomes
            ]
        return TableSystem(table, **self.members())


DOCUMENTS: dict[str, type[Document]] = {"resources": ResourceDocument, "links": LinkDocument, "table": TableDocument}


keep_old_names(__name__)

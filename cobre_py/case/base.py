"""What all JSON declarations share."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Flaws: TypeAlias = Iterator[tuple[str, str]]  # (field, what is wrong with it)


def _to_date(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return date.fromisoformat(value.removesuffix("T00:00:00"))
    except ValueError:
        raise ValueError("must be a date written as YYYY-MM-DD") from None


Id = Annotated[int, Field(ge=-(2**31) + 1, lt=2**31)]
Index = Annotated[int, Field(ge=0, lt=2**31)]
Count = Annotated[int, Field(ge=1, lt=2**31)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(gt=0, le=1)]
Date = Annotated[date, BeforeValidator(_to_date)]


def doc(description: str, default: Any = ..., **constraints: Any) -> Any:
    """Declare a field with the text that the schemas and the case reference show for it."""
    return Field(default, description=description, **constraints)


def section(description: str, model: type[BaseModel]) -> Any:
    """Declare an object that may be left out, because all its fields have defaults."""
    return Field(default_factory=model, description=description)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def flaws(self) -> Flaws:
        """Rules between this object's fields. Unlike validators, they do not hide the file's other errors."""
        return iter(())

    def given(self, name: str) -> bool:
        return name in self.model_fields_set

    def exactly_one(self, first: str, second: str) -> Flaws:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            yield first, f"give exactly one of {first} and {second}"


class Document(Model):
    """The top level of a file."""

    schema_url: str | None = Field(None, alias="$schema", description="For editors; it has no effect on the run.")


class Entity(Model):
    id: Id = doc("Unique in its file.")
    name: str = doc("Shown in messages and reports.")
    operational_start_date: Date = doc("With the id, fixes the order of states, result rows and inflow noise.")

    @property
    def label(self) -> str:
        return f"{type(self).__name__.lower()} {self.id} ({self.name})"


class Equipment(Entity):
    entry_stage_id: Id | None = doc("First stage in service.", None)
    exit_stage_id: Id | None = doc("First stage out of service.", None)

    def in_service(self, stage_id: int) -> bool:
        entered = self.entry_stage_id is None or self.entry_stage_id <= stage_id
        return entered and (self.exit_stage_id is None or stage_id < self.exit_stage_id)


class Window(Model):
    start_date: Date = doc("First day.")
    end_date: Date = doc("The day after the last.")

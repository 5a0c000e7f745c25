"""`constraints/generic_constraints.json` and `generic_parameters.json`."""

from typing import Annotated, Literal

from pydantic import Field, Strict

from cobre_py.case import limits
from cobre_py.case.base import Document, Flaws, Id, Index, Model, Positive, doc

Name = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
Text = Annotated[str, Field(max_length=limits.EXPRESSION_CHARACTERS)]
Pair = Annotated[tuple[Id, float], Strict(False)]  # JSON has arrays, not tuples
Triple = Annotated[tuple[Index, Index, float], Strict(False)]


class Slack(Model):
    enabled: bool = doc("False makes the constraint hard.")
    penalty: Positive | None = doc("$ per unit of violation and hour.", None)

    def flaws(self) -> Flaws:
        if self.enabled and self.penalty is None:
            yield "penalty", "is needed when the slack is enabled"


class Constraint(Model):
    id: Id = doc("Unique in its file.")
    name: str = doc("Shown in messages.")
    description: str | None = doc("A note for readers of the case.", None)
    expression: Text = doc("A linear expression, with or without a relation.")
    slack: Slack = doc("Whether the constraint may be violated.")

    @property
    def label(self) -> str:
        return f"constraint {self.id} ({self.name})"


class NamedExpression(Model):
    name: Name = doc("Used as `@name`.")
    expression: Text = doc("A linear expression without a relation or a constant.")
    description: str | None = doc("A note for readers of the case.", None)


class Constraints(Document):
    """Linear constraints of the user's. They apply where `generic_constraint_bounds` has a row."""

    constraints: list[Constraint] = doc("May be empty.", [])
    expressions: list[NamedExpression] = doc("Parts that constraints share.", [])


class NamedParameter(Model):
    id: Id = doc("Unique in its file.")
    name: Name = doc("Used as `@name`.")


class ConstantParameter(NamedParameter):
    kind: Literal["constant"]
    value: float = doc("The value.")


class ListedParameter(NamedParameter):
    kind: Literal["per_stage", "seasonal"]
    values: list[Pair] = doc("Pairs of stage position, or season id, and value.")

    def flaws(self) -> Flaws:
        if len(dict(self.values)) < len(self.values):
            yield "values", "a stage or season is listed twice"


class BlockParameter(NamedParameter):
    kind: Literal["per_stage_block"]
    block_values: list[Triple] = doc("Triples of stage position, block and value.")

    def flaws(self) -> Flaws:
        if len({entry[:2] for entry in self.block_values}) < len(self.block_values):
            yield "block_values", "a block is listed twice"


class ComputedSpec(Model):
    tag: Literal[
        "equivalent_productivity",
        "accumulated_productivity",
        "integrated_equivalent_productivity",
        "integrated_accumulated_productivity",
        "specific_productivity",
        "reference_volume",
        "reference_turbine",
        "min_storage",
        "max_storage",
        "max_stored_energy",
    ] = doc("The quantity.")
    hydro_id: Id = doc("The plant.")


class ComputedParameter(NamedParameter):
    kind: Literal["computed"]
    computed_spec: ComputedSpec = doc("A quantity derived from a plant's data.")


Parameter = Annotated[
    ConstantParameter | ListedParameter | BlockParameter | ComputedParameter, Field(discriminator="kind")
]


class Parameters(Document):
    """Named numbers for generic constraints."""

    scalar_parameters: list[Parameter] = doc("May be empty.", [])

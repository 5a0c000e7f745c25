"""The JSON files of `scenarios/`."""

from typing import Literal

import numpy as np

from cobre_py.case.base import Document, Flaws, Id, Index, Model, Positive, doc


class BlockFactor(Model):
    block_id: Index = doc("The block.")
    factor: Positive = doc("Multiplies the stage's value.")


class LoadFactor(Model):
    bus_id: Id = doc("The bus.")
    stage_id: Id = doc("The stage.")
    block_factors: list[BlockFactor] = doc("A block left out has factor 1.")


class LoadFactors(Document):
    """The shape of the load within a stage."""

    load_factors: list[LoadFactor] = doc("Factors are not normalised.", [])


class SourceFactor(Model):
    ncs_id: Id = doc("The source.")
    stage_id: Id = doc("The stage.")
    block_factors: list[BlockFactor] = doc("A block left out has factor 1.")


class SourceFactors(Document):
    """The shape of a source's availability within a stage."""

    non_controllable_factors: list[SourceFactor] = doc("Factors are not normalised.", [])


class NoiseEntity(Model):
    type: Literal["inflow", "load", "ncs"] = doc("The class of noise.")
    id: Id = doc("A hydro plant, a bus or a source.")


class CorrelationGroup(Model):
    name: str = doc("Shown in messages.")
    entities: list[NoiseEntity] = doc("All of one type.", min_length=1)
    matrix: list[list[float]] = doc("Correlation of the innovations, in the order of `entities`.")

    def flaws(self) -> Flaws:
        size = len(self.entities)
        if len({entity.type for entity in self.entities}) > 1:
            yield "entities", "a group holds one type of entity"
        if len(self.matrix) != size or any(len(row) != size for row in self.matrix):
            yield "matrix", f"must be {size} by {size}"
            return
        matrix = np.array(self.matrix)
        if np.abs(matrix - matrix.T).max() > 1e-10:
            yield "matrix", "must be symmetric"
        if np.abs(matrix.diagonal() - 1).max() > 1e-10:
            yield "matrix", "must have ones on its diagonal"
        if np.abs(matrix).max() > 1 + 1e-10:
            yield "matrix", "entries must lie between -1 and 1"


class CorrelationProfile(Model):
    correlation_groups: list[CorrelationGroup] = doc("Different groups are independent.")

    def flaws(self) -> Flaws:
        members = [(entity.type, entity.id) for group in self.correlation_groups for entity in group.entities]
        if len(set(members)) < len(members):
            yield "correlation_groups", "an entity may appear only once in a profile"


class ScheduleEntry(Model):
    stage_id: Id = doc("The stage.")
    profile_name: str = doc("A key of `profiles`.")


class Correlation(Document):
    """Correlation between the noise of different entities."""

    method: Literal["spectral"] = doc("The symmetric square root of each matrix is applied.", "spectral")
    profiles: dict[str, CorrelationProfile] = doc("By name; of several, one must be `default`.", {})
    schedule: list[ScheduleEntry] | None = doc("Stages that do not use the default profile.", None)

    def flaws(self) -> Flaws:
        if len(self.profiles) > 1 and "default" not in self.profiles:
            yield "profiles", "of several profiles, one must be called default"
        for entry in self.schedule or ():
            if entry.profile_name not in self.profiles:
                yield "schedule", f"there is no profile '{entry.profile_name}'"

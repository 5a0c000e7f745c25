"""Correlation between noise coordinates."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cobre_py.arrays import Floats, floats
from cobre_py.case.case import Case

Member = tuple[str, int]  # the class of noise and an entity's id


class Group(NamedTuple):
    name: str
    members: list[Member]
    matrix: Floats


@dataclass
class Profiles:
    groups: dict[str, list[Group]] = field(default_factory=dict)  # by profile
    schedule: dict[int, str] = field(default_factory=dict)  # by stage id

    def name_at(self, stage_id: int) -> str:
        return self.schedule.get(stage_id, "default" if len(self.groups) != 1 else next(iter(self.groups)))

    def root(self, name: str, layout: list[Member]) -> Floats | None:
        """The matrix that correlates independent noise: the symmetric root, with negative eigenvalues dropped."""
        if name not in self.groups:
            return None
        place, root = {member: at for at, member in enumerate(layout)}, np.eye(len(layout))
        for group in self.groups[name]:
            # Sorted, so that the order in which a group lists its members cannot change a bit.
            pairs = sorted((place[member], at) for at, member in enumerate(group.members) if member in place)
            if pairs:
                coordinates, rows = zip(*pairs, strict=True)
                values, vectors = np.linalg.eigh(group.matrix[np.ix_(rows, rows)])
                root[np.ix_(coordinates, coordinates)] = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
        return root


def given_profiles(case: Case) -> Profiles:
    groups = {
        name: [
            Group(group.name, [(entity.type, entity.id) for entity in group.entities], floats(group.matrix))
            for group in profile.correlation_groups
        ]
        for name, profile in case.correlation.profiles.items()
    }
    return Profiles(groups, {entry.stage_id: entry.profile_name for entry in case.correlation.schedule or ()})

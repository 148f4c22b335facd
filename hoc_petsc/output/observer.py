"""What a run tells those who store it or show it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from hoc_petsc.arrays import Array

if TYPE_CHECKING:
    from hoc_petsc.output.maps import FieldMaps


@dataclass(frozen=True)
class Report:
    """`fields` are this rank's pieces. `record` is all else that a restart needs, fit for JSON."""

    time: float
    steps: int
    fields: Mapping[str, Array]
    history: Array
    record: dict[str, Any]
    is_frame: bool
    is_checkpoint: bool
    is_last: bool
    # By field, for those that have any.
    maps: Mapping[str, "FieldMaps"] = field(default_factory=dict)


class Observer(Protocol):
    def notice(self, report: Report) -> None:
        """Called on every rank whenever the ranks meet: about twice a second, and when due."""

    def close(self) -> None: ...

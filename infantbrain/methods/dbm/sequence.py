"""The steps of Aljabar 2008, in their order. A study's folder holds what each step finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Protocol

from infantbrain.io.cohorts.sessions import Session
from infantbrain.methods.dbm.time_points import TimePoint
from infantbrain.progress import Progress, each_of


@dataclass(frozen=True)
class Round:
    """Round 0 is affine, which keeps the reference's folds out of the atlas. A `draft` is coarse."""

    point: TimePoint
    number: int
    draft: bool


class Steps(Protocol):
    @property
    def points(self) -> Sequence[TimePoint]: ...
    def register_over_time(self, progress: Progress) -> None: ...
    def first_reference(self, point: TimePoint) -> Session: ...
    def register_to(self, reference: Session, round: Round, progress: Progress) -> None: ...
    def average(self, reference: Session, round: Round, progress: Progress) -> Session: ...
    def segment_and_measure(self, point: TimePoint, progress: Progress) -> None: ...
    def make_atlases(self, point: TimePoint, later: TimePoint | None, progress: Progress) -> None: ...


def analyse(study: Steps, rounds: int, progress: Progress) -> None:
    growing, averaging, measuring, summing = progress.stages(
        growing=20, averaging=20, measuring=4, summing=0.5
    )
    study.register_over_time(growing)  # each child's scan to its next, whose Jacobian is the growth
    for point, part in each_of(study.points, averaging):  # each time point's average space
        reference, last = study.first_reference(point), rounds if len(point.sessions) > 1 else 1
        for number, share in each_of(range(last == 1, last + 1), part):
            registering, adding = share.stages(registering=8, adding=1)
            study.register_to(reference, Round(point, number, number < last), registering)
            reference = study.average(reference, Round(point, number, number < last), adding)
    for point, part in each_of(study.points, measuring):  # tissues, and their growth by Eq. 2
        study.segment_and_measure(point, part)
    for (point, later), part in each_of(list(zip_longest(study.points, study.points[1:])), summing):
        study.make_atlases(point, later, part)  # the mean growth map of Eq. 3

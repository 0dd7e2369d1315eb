"""What a recording says beyond its frames, in SigMF's terms, so that a copy can say it too."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

Place = tuple[float, float, float | None]  # azimuth and elevation in degrees, range in metres


@dataclass(frozen=True)
class Annotation:
    first_sample: int  # as frames count them
    end_sample: int | None
    fields: dict[str, Any]

    def shifted(self, samples: int) -> "Annotation":
        end = None if self.end_sample is None else self.end_sample + samples
        return Annotation(self.first_sample + samples, end, self.fields)


@dataclass(frozen=True)
class Notes:
    overall: dict[str, Any] = field(default_factory=dict)  # such as core:author
    annotations: Sequence[Annotation] = ()
    extensions: dict[str, str] = field(default_factory=dict)  # their versions, by name
    reference_place: Place | None = None  # of the source in a calibration capture

    def shifted(self, samples: int) -> "Notes":
        return replace(self, annotations=[note.shifted(samples) for note in self.annotations])

    def __or__(self, other: "Notes") -> "Notes":
        """Both, as for two channels. The first wins, and what both say is said once."""
        annotations = {repr(note): note for note in (*self.annotations, *other.annotations)}
        return Notes(
            other.overall | self.overall,
            list(annotations.values()),
            other.extensions | self.extensions,
            self.reference_place or other.reference_place,
        )


def notes_of(source: object) -> Notes:
    """Only files have any."""
    notes: Notes = getattr(source, "notes", Notes())
    return notes

"""What a satellite receiver says at one moment, and the pose that follows from it."""

from dataclasses import dataclass, replace

from pyproj import Geod

from pipeline.model.pose import Pose, compass_degrees

STALE_S = 3.0  # receivers report at least once a second
MOVING_M_S = 1.0  # a standing receiver's speed wanders by tenths of this, in any direction
NO_HEADING = (
    "There are no bearings, as the heading is unknown: there is no compass, and the vehicle is not "
    "moving. For an array that stands still, give --position and --heading instead of --gps."
)
ELLIPSOID = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Reading:
    time_s: float
    position: Pose
    speed_m_s: float | None = None
    course_deg: float | None = None  # the direction of travel
    compass_deg: float | None = None  # where the vehicle points, from true north

    @property
    def is_moving(self) -> bool:
        return self.course_deg is not None and (self.speed_m_s or 0.0) >= MOVING_M_S

    def pose(self, later_s: float = 0.0) -> Pose:
        """The pose then or a moment later, by dead reckoning."""
        pose, heading_deg = self.position, self.compass_deg
        if self.is_moving and later_s:
            distance_m = later_s * (self.speed_m_s or 0.0)
            longitude, latitude, _ = ELLIPSOID.fwd(
                pose.longitude_deg, pose.latitude_deg, self.course_deg, distance_m
            )
            pose = Pose(latitude, longitude, pose.altitude_m)
        if heading_deg is None and self.is_moving:
            heading_deg = self.course_deg
        return (
            pose if heading_deg is None else replace(pose, heading_deg=compass_degrees(heading_deg))
        )

    def with_course(self, before: "Reading", after: "Reading") -> "Reading":
        """Where the receiver gave no course, that of the chord between two readings."""
        if None not in (self.course_deg, self.speed_m_s) or after.time_s <= before.time_s:
            return self
        start, end = before.position, after.position
        course_deg, _, distance_m = ELLIPSOID.inv(
            start.longitude_deg, start.latitude_deg, end.longitude_deg, end.latitude_deg
        )
        speed_m_s = distance_m / (after.time_s - before.time_s)
        return replace(
            self,
            course_deg=course_deg if self.course_deg is None else self.course_deg,
            speed_m_s=speed_m_s if self.speed_m_s is None else self.speed_m_s,
        )

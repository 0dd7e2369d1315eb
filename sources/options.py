"""What the user can tell a source."""

from dataclasses import dataclass, replace

from pipeline.errors import ArraylocError
from pipeline.limits import MAX_CHANNELS, MAX_FRAME_BYTES, SAMPLE_BYTES, usual_snapshots
from pipeline.model.layout import Layout
from pipeline.step.frame import Frame
from sources.datatypes import parse_datatype

_SCATTERED_SNAPSHOTS, _SCATTERED_BYTES = 8192, 4 * 2**20
_FASTEST_SOUND_M_S = 2e4
_AXIS_ROLES = {
    **dict.fromkeys(["sample", "snapshot", "time"], "sample"),
    **dict.fromkeys(["channel", "antenna", "element"], "channel"),
    **dict.fromkeys(["packet", "frame"], "packet"),
    "iq": "iq",
}


@dataclass(frozen=True)
class SourceOptions:
    datatype: str | None = None  # of headerless samples; else "iq" or "real"
    variable: str | None = None  # in a .npz, MAT or HDF5 file
    channel_count: int | None = None  # of headerless samples, where the array does not give it
    chosen_channels: tuple[int, ...] | None = None
    layout: Layout | None = None  # describes all of the source's channels, or the chosen ones
    carrier_hz: float | None = None
    rate_hz: float | None = None
    wave_speed_m_s: float | None = None
    frame_snapshots: int | None = None
    compact: bool = False  # samples of 8 or 16 bits may come as integers
    snapshots: int | None = None  # the file holds covariances, each averaged over this many
    axes: tuple[str, ...] | None = None  # each axis of an array: sample, channel, packet, iq
    references: bool = False  # read a SigMF recording's `caltype: ref` captures, if it has any

    def __post_init__(self) -> None:
        if self.channel_count is not None and not 1 <= self.channel_count <= MAX_CHANNELS:
            raise ArraylocError(f"--channel-count must be from 1 to the limit of {MAX_CHANNELS}.")
        if self.frame_snapshots is not None and self.frame_snapshots < 1:
            raise ArraylocError("A frame must hold at least one snapshot.")
        if self.axes is not None:
            roles = tuple(_AXIS_ROLES.get(word.removesuffix("s"), "") for word in self.axes)
            if "" in roles or roles.count("iq") > 1:
                raise ArraylocError(
                    f"--axes {','.join(self.axes)} is not understood. Each axis is sample, channel "
                    "or packet, and one may be iq."
                )
            object.__setattr__(self, "axes", roles)

    @property
    def is_sound(self) -> bool:
        return (self.wave_speed_m_s or _FASTEST_SOUND_M_S) < _FASTEST_SOUND_M_S

    def says_real(self) -> bool | None:
        """Whether `datatype` makes columns of real numbers channels, or else I/Q pairs."""
        if not self.datatype:
            return None
        word = self.datatype.strip().lower()
        return word == "real" or (word != "iq" and parse_datatype(word).real)

    def override(self, frame: Frame) -> Frame:
        """The frame with the user's carrier, rate and wave speed in place of its own."""
        names = ("carrier_hz", "rate_hz", "wave_speed_m_s")
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        return replace(frame, **given) if given else frame

    def snapshots_per_frame(
        self, channels: int, scattered: bool = False, sample_bytes: int = SAMPLE_BYTES
    ) -> int:
        """Channels that lie `scattered` take one read each, which longer frames pay for."""
        snapshot_bytes = channels * SAMPLE_BYTES
        least = min(_SCATTERED_SNAPSHOTS, _SCATTERED_BYTES // snapshot_bytes) if scattered else 1
        usual = usual_snapshots(channels) * SAMPLE_BYTES // sample_bytes
        wanted = self.frame_snapshots or max(least, usual)
        return min(wanted, MAX_FRAME_BYTES // snapshot_bytes)

    def known_channels(self) -> int | None:
        """How many channels the source has, where the options settle it."""
        if self.channel_count is not None or self.layout is None:
            return self.channel_count
        return len(self.layout) if max(self.chosen_channels or [0]) < len(self.layout) else None

    def allows(self, channels: int) -> bool:
        """Whether a source with this many channels would agree with the options."""
        if self.chosen_channels and self.channel_count is None:
            covers_choice = self.layout is None or len(self.layout) == len(self.chosen_channels)
            if covers_choice:
                return max(self.chosen_channels) < channels
        return self.known_channels() in (None, channels)

    def headerless_channels(self, name: str) -> int:
        channels = self.known_channels()
        if channels is None:
            raise ArraylocError(
                f"{name} does not say how many channels it holds. Give --channel-count, or an "
                "--array that describes all of them."
            )
        return channels

"""The best that any unbiased estimator can do on a scene."""

import math

import numpy as np

from pipeline.model.bound import cramer_rao_std
from pipeline.model.geometry import Geometry
from pipeline.model.places import ELEVATION, INVERSE_RANGE
from pipeline.model.types import Reals
from pipeline.records import Detection
from sources.simulator.scene import Scene

_SLICES = 32  # of the sample rate, besides those that the signals' edges cut


def scene_bound(scene: Scene, snapshots: int, time_s: float = 0.0) -> list[Detection]:
    """Each source at its true place, with the Cramér-Rao bound as its standard deviations.

    Every source is taken to be on, still, and Gaussian with a flat spectrum. A far source's range
    is known, and so is an elevation that the array cannot sense.
    """
    if not scene.emitters:
        return []
    places = scene.places(time_s)
    geometry = Geometry.of(scene.response, scene.carrier_hz)
    unknown = np.ones(places.shape, bool)
    unknown[:, INVERSE_RANGE] = (places[:, INVERSE_RANGE] != 0) & (scene.wavefront != "plane")
    if geometry.dimensions == 1:
        unknown[:, ELEVATION] = False
    elif geometry.dimensions == 2 and abs(geometry.axes[2, 2]) > 0.99:
        unknown[:, ELEVATION] = places[:, ELEVATION] != 0

    offsets_hz, shares, snrs = _slices(scene, snapshots)
    mixing = scene.correlation + (1 - scene.correlation) * np.eye(len(places))
    response, amplitudes = scene.response, np.sqrt(snrs)
    if scene.spreading and scene.wavefront == "spherical":
        response = response.with_wave("spreading")
        nearest = np.array([emitter.route.nearest_inverse_range() for emitter in scene.emitters])
        amplitudes *= np.divide(
            places[:, INVERSE_RANGE], nearest, out=np.ones(len(places)), where=nearest > 0
        )
    powers = mixing * amplitudes[:, :, None] * amplitudes[:, None]
    deviations = cramer_rao_std(
        response, scene.carrier_hz + offsets_hz, places, powers, snapshots * shares, unknown
    )
    return [_detection(scene, k, places[k], deviations[k]) for k in range(len(places))]


def _slices(scene: Scene, snapshots: int) -> tuple[Reals, Reals, Reals]:
    """Each slice's offset and share of the rate, (F,), and each source's SNR in it, (F, K)."""
    snrs = np.array([10 ** (emitter.snr_db / 10) for emitter in scene.emitters])
    if not any(emitter.signal for emitter in scene.emitters):
        return np.zeros(1), np.ones(1), snrs[None]
    centres, widths = np.zeros(len(snrs)), np.ones(len(snrs))
    for k, signal in enumerate(emitter.signal for emitter in scene.emitters):
        if signal:
            stated = signal.bandwidth_hz / scene.rate_hz
            # No line is narrower than the window can resolve.
            widths[k] = max(0 if signal.modulation == "carrier" else stated, 1 / snapshots)
            centres[k] = signal.offset_hz / scene.rate_hz
            snrs[k] *= stated / widths[k]
    even = np.linspace(-0.5, 0.5, _SLICES + 1)
    edges = np.unique(np.r_[even, centres - widths / 2, centres + widths / 2])
    middles = (edges[1:] + edges[:-1]) / 2
    inside = np.abs(middles[:, None] - centres) < widths / 2
    used = inside.any(axis=1)
    return middles[used] * scene.rate_hz, np.diff(edges)[used], snrs * inside[used]


def _detection(scene: Scene, index: int, place: Reals, deviations: Reals) -> Detection:
    emitter, (azimuth, elevation, inverse) = scene.emitters[index], place.tolist()
    azimuth_std, elevation_std, inverse_std = (
        each if 0 < each < math.inf else None for each in deviations.tolist()
    )
    return Detection(
        azimuth_deg=math.degrees(azimuth),
        azimuth_std_deg=azimuth_std and math.degrees(azimuth_std),
        elevation_deg=math.degrees(elevation) if elevation_std else None,
        elevation_std_deg=elevation_std and math.degrees(elevation_std),
        range_m=1 / inverse if inverse else None,
        range_std_m=inverse_std and inverse_std / inverse**2,
        snr_db=emitter.snr_db,
        frequency_hz=scene.carrier_hz + (emitter.signal.offset_hz if emitter.signal else 0.0),
        bandwidth_hz=emitter.signal.bandwidth_hz if emitter.signal else None,
    )

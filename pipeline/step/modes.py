"""The three ways to analyse a band, and the windows that the two binned ones need."""

from pipeline.conditioning.conditioner import Conditioner, Tuning
from pipeline.conditioning.filter_bank import FilterBank
from pipeline.covariance.blocks import ENDLESS
from pipeline.covariance.sliding_bins import SlidingBins
from pipeline.errors import ArraylocError
from pipeline.estimation.wideband.plan import is_sound, plan_bank, usual_span
from pipeline.model.response import Response
from pipeline.scan.occupancy import FEWEST_SNAPSHOTS
from pipeline.scan.plan import SEGMENTS_PER_WINDOW, bins_at, bins_for, scan_bank
from pipeline.scan.scanner import ScanLimits
from pipeline.step.settings import Mode, StepSettings
from pipeline.step.windows import Binned, default_window, window_and_hop

_BINS_PER_CHANNEL = 8  # at least, so that the taper blurs a chosen channel's edges but little


def stated_mode(settings: StepSettings, tuning: Tuning, averaged: bool) -> Mode | None:
    """The mode that the options and the kind of samples settle; None leaves it to the band."""
    mode, conditioning = settings.mode, settings.conditioning
    if conditioning.watch_hz:
        if mode not in (None, "scan"):
            raise ArraylocError(f"--{mode} takes one band. Give --tune one frequency.")
        mode = "scan"
    if mode == "wideband" and settings.estimator.method != "auto":
        raise ArraylocError(
            f"--method {settings.estimator.method} works on one covariance, and --wideband fits "
            "many. Leave out one of them."
        )
    if averaged and mode in ("scan", "wideband"):
        raise ArraylocError(
            "The source holds covariances, which cannot be split by frequency. Leave out --scan, "
            "--wideband and --tune."
        )
    if mode:
        return mode
    if averaged or conditioning.picks_band or settings.estimator.method != "auto":
        return "narrowband"
    return "wideband" if tuning.real else None if tuning.rate_hz else "narrowband"


def scan_limits(settings: StepSettings, conditioner: Conditioner) -> ScanLimits:
    tuning, width_hz = conditioner.tuning, settings.conditioning.bandwidth_hz
    offsets_hz = {tuning.offset_hz(each, width_hz) for each in settings.conditioning.watch_hz}
    channels_hz = tuple((tuning.carrier_hz or 0.0) + offset_hz for offset_hz in offsets_hz)
    return ScanLimits(conditioner.band_hz, channels_hz, width_hz or 0.0)


def scan_windows(settings: StepSettings, conditioner: Conditioner) -> Binned:
    tuning, channels = conditioner.tuning, len(conditioner.choice)
    rate_hz = tuning.known_rate_hz("A scan")
    usual = default_window(rate_hz)
    size = bins_for(min(window_and_hop(settings, rate_hz, usual)[0], usual), channels)
    if settings.resolution_hz:
        size = bins_at(settings.resolution_hz, rate_hz)
    elif width_hz := settings.conditioning.bandwidth_hz:
        size = bins_at(min(rate_hz / size, width_hz / _BINS_PER_CHANNEL), rate_hz)
    window, hop = window_and_hop(settings, rate_hz, max(usual, SEGMENTS_PER_WINDOW // 4 * size))
    if window < FEWEST_SNAPSHOTS * size:
        raise ArraylocError(
            f"A scan with {size} bins needs at least {FEWEST_SNAPSHOTS * size} snapshots in a "
            f"window, and has {window}. Raise --window or --resolution."
        )
    bank = scan_bank(size, hop, rate_hz, tuning.carrier_hz or 0.0, tuning.real)
    # Even a faint DC offset stands out in its own bin.
    removes_dc = settings.conditioning.remove_dc is not False
    window, hop, lag = _in_segments(bank, window, hop, exact=True)
    return Binned(SlidingBins(bank, channels, window, hop, removes_dc, for_scan=True, lag=lag))


def wideband_rate_hz(tuning: Tuning) -> float:
    real = "The samples are real, and so are fitted across frequency, which"
    return tuning.known_rate_hz(real if tuning.real else "A wideband fit")


def wideband_windows(
    settings: StepSettings, conditioner: Conditioner, response: Response
) -> Binned:
    tuning = conditioner.tuning
    rate_hz, real = wideband_rate_hz(tuning), tuning.real
    stated = window_and_hop(settings, rate_hz, 0)[0] if settings.window else ENDLESS
    bank = plan_bank(
        response,
        rate_hz,
        tuning.carrier_hz or 0.0,
        real,
        conditioner.band_hz,
        settings.resolution_hz,
        None if stated == ENDLESS else stated,
    )
    least, usual_hop = usual_span(response, bank, real)
    window, hop = window_and_hop(settings, rate_hz, max(default_window(rate_hz), least))
    if usual_hop and not (settings.window or settings.hop):
        hop = usual_hop
    window, hop, lag = _in_segments(bank, window, hop, exact=bool(settings.window))
    channels, sound = len(conditioner.choice), is_sound(response, rate_hz, real)
    return Binned(SlidingBins(bank, channels, window, hop, conditioner.removes_dc, sound, lag=lag))


def _in_segments(bank: FilterBank, window: int, hop: int, exact: bool) -> tuple[int, int, int]:
    """The window and the hop in segments, and the samples before a window's first segment.

    An `exact` window lies within that of one covariance and ends with it. Any other stays a whole
    number of hops, which halves the blocks that it is made of.
    """
    if window == ENDLESS:
        return ENDLESS, ENDLESS, 0
    stride = max(1, round(hop / bank.step))
    if not exact and window % hop == 0 and hop >= 4 * bank.step:
        return window // hop * stride, stride, 0
    further, spare = divmod(max(window - bank.size, 0), bank.step)
    return 1 + further, stride, spare

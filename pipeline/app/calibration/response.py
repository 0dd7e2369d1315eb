"""From a campaign to a calibration that holds the antennas' response."""

from dataclasses import replace

import numpy as np

from pipeline.app.calibration.campaign import Campaign
from pipeline.app.calibration.report import report
from pipeline.calibration.learning import Learned, learn
from pipeline.model.calibration import Calibration
from pipeline.stream.notices import say


def learn_campaign(
    campaign: Campaign, includes_receiver: bool
) -> tuple[Calibration, list[Learned]]:
    """Learns each frequency, and reports it as it goes."""
    results = []
    for signatures, names in zip(campaign.bands, campaign.names, strict=True):
        results.append(learn(signatures))
        say(report(signatures, results[-1], names))

    # The samples lose their scale and the middle frequency's phases. The patterns keep the rest.
    channels, signatures = campaign.channels, campaign.bands[0]
    phases = np.exp(1j * np.angle(results[len(results) // 2].pattern.gains))
    patterns = (replace(each.pattern, gains=each.pattern.gains / phases) for each in results)
    calibration = Calibration(
        channels.spread(signatures.scale * phases),
        tuple(p.among(np.array(channels.chosen), channels.available) for p in patterns),
        channels.spread(signatures.ideal.positions_m),
        includes_receiver=includes_receiver,
    )
    return calibration, results

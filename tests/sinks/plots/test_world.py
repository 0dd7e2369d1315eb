import pytest

from sinks.maps.situation import Situation
from sinks.plots.figure import render
from sinks.plots.world import draw_world
from tests.support.messages import estimate, fix, pose, track

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_north_is_up_and_the_view_holds_stations_and_fixes_across_the_date_line():
    situation = Situation()
    seen = [track(bearing_deg=45.0, range_m=None)]
    situation.add(estimate(stream="$\\x$ <b>", pose=pose(0.0, 179.995), tracks=seen))
    situation.add(fix(latitude_deg=0.01, longitude_deg=-179.995))
    figure = draw_world(situation, "a map")
    assert b"<b>" not in render(figure, "svg")
    (axes,) = figure.axes
    emitter, station, line = (drawn.get_xydata()[-1] for drawn in axes.lines)
    assert [*station, *emitter] == pytest.approx([0, 0, 1113.2, 1105.7], abs=0.2)
    assert line[0] == pytest.approx(line[1])
    assert axes.viewLim.contains(*station)
    assert axes.viewLim.contains(*emitter)
    assert axes.viewLim.height < 2000

from pipeline.app.fusing.live import LiveInputs
from pipeline.app.fusing.stations import Stations
from pipeline.stream.endpoint import Endpoint
from pipeline.stream.sockets import Network
from sinks.publisher import Publisher
from sinks.subscriber import Subscriber
from tests.support.messages import estimate, pose, status
from tests.support.processes import free_endpoint, wait_until


def test_a_fuser_that_has_fallen_behind_skips_to_the_newest_and_counts_the_rest():
    address, stations = free_endpoint(), Stations(ignore_clocks=True)
    with Network() as network:
        subscriber = Subscriber(network, [address], {"estimate", "status", "view"}, say=print)
        inputs = LiveInputs(subscriber, [address], stations, in_step=True)
        heard = filter(None, inputs)
        with Network() as station:  # Closing it delivers all that it has queued.
            publisher = Publisher(station, Endpoint(address))
            wait_until(lambda: subscriber.receive() or publisher.views_wanted())
            publisher.handle(estimate(0, pose=pose()))
            assert next(heard).estimate["seq"] == 0
            assert not inputs.warnings
            for seq in range(1, 100):
                publisher.handle(estimate(seq, pose=pose()))
            publisher.handle(status(state="ended", complete=True))
        ((_, link, _),) = subscriber._followed.values()
        wait_until(lambda: link.refresh() or link.departures)
        subscriber.idle_at -= 60
        assert [one.estimate["seq"] for one in heard] == [99]
    assert stations.counters["estimates_missed"] == 98
    assert "cannot keep up" in inputs.warnings[0]

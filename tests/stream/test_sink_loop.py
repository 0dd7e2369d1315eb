import zmq

from pipeline.stream.endpoint import Endpoint
from pipeline.stream.messages import MAX_MAP_BYTES, pack_message
from pipeline.stream.receiver import Receiver
from pipeline.stream.sink_loop import SinkLoop
from pipeline.stream.sockets import Network
from tests.support.messages import status
from tests.support.processes import free_endpoint, wait_until


def test_a_worker_that_leaves_at_once_does_not_take_the_sink_from_the_next():
    endpoint, handled = Endpoint(free_endpoint()), []
    with Network() as network:
        receiver = Receiver(network, endpoint, 10, MAX_MAP_BYTES)
        workers = {name: network.connect(zmq.DEALER, endpoint) for name in ("roof", "mast")}

        def await_workers():
            wait_until(lambda: receiver.link.refresh() or receiver.link.peers == len(workers))

        def end_the_next():
            for name, worker in list(workers.items())[:1]:
                last = status(stream=name, state="ended", live=False, complete=True)
                worker.socket.send_multipart(pack_message(last))

        def leave_on_the_receipt(peer, **receipt):
            workers.pop(handled[-1]["stream"]).close()
            await_workers()
            end_the_next()

        await_workers()
        end_the_next()
        receiver.reply = leave_on_the_receipt
        assert SinkLoop(receiver, handled.append, wants_views=False, stopping=lambda: False).run()
    assert [message["stream"] for message in handled] == ["roof", "mast"]

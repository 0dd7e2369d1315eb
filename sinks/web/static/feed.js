// The connection to the sink. It asks for news only once the last was handled, and mends itself.

const RETRY_MS = 1000;
const PATIENCE_MS = 5000;

export function follow({ wantedStream, onNews, onLost }) {
  const address = new URL("feed", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address);
  // A cut link or a frozen sink closes nothing, so silence counts as a loss too.
  let watchdog = setTimeout(giveUp, PATIENCE_MS);

  function ask() {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, PATIENCE_MS);
    socket.send(JSON.stringify(wantedStream()));
  }

  function giveUp() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    onLost();
    setTimeout(follow, RETRY_MS, { wantedStream, onNews, onLost });
  }

  socket.onopen = ask;
  socket.onclose = giveUp;
  socket.onmessage = (event) => {
    onNews(JSON.parse(event.data));
    if (socket.readyState === WebSocket.OPEN) ask();
  };
}

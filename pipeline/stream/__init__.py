"""Messages, sockets, and the producer, worker and sink loops."""

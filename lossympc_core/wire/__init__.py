"""How the processes talk: messages, their encoding and the sockets that carry them."""

"""Exchange of arrays between ranks. One process is the case of no messages."""

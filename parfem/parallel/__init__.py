"""Communication between ranks: exchanges, shared keys, reductions and collective errors."""

"""The load to come, told or learnt, as further phases for the engine."""

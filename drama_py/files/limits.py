"""How far a file may go before it is refused. All lie well above real use."""

INCLUDE_DEPTH = 64
INCLUDE_COUNT = 20_000  # in one deck, counting repeats
NESTING = 100  # sets made of sets, coordinate systems and parameters defined by others
# What a file claims must fit in its bytes. This caps what takes no bytes: generated ranges, unused nodes, empty rows.
UNSTORED_ITEMS = 20_000_000
INSTANCED_ITEMS = 1_000_000_000  # nodes and elements, once every instance has its copy of its part

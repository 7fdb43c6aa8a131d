"""libdrama and the stand-ins for other partitioners: their sources, their build, and the Python that answers them."""

"""The connected components of parts: finding them and joining them."""

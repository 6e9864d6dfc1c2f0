"""A shop whose pages are cached, with no code to invalidate them."""

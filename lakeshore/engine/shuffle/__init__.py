"""Decodes each point file once, and sends its points to the tiles that need them."""

"""How good a map is, and how well layers tell classes apart."""

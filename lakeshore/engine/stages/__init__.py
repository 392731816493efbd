"""The kinds of stage that a product can declare, and how each is run."""

"""The manager, its workers and what connects them."""

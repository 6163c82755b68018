"""Reading a head's surfaces."""

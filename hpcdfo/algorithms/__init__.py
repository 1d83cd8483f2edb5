"""Ask/tell state machines on the unit box."""

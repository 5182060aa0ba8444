"""Whether a boundary can have a valid map at all: admitting it, and repairing it if that is allowed."""

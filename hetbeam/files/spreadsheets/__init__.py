"""Tables of stations, users and places."""

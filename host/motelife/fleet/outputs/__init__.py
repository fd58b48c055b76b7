"""Where `monitor` delivers: standard output, the events file, the database and an MQTT broker."""

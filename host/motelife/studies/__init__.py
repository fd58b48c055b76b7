"""What the commands `compare` and `distribute` share with the Python API."""

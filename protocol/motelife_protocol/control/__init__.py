"""What host and nodes say to each other, and how that is framed on a serial line."""

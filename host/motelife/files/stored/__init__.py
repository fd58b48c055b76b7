"""motelife's own files: scenarios, plans and emulation results."""

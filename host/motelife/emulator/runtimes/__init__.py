"""The interpreters that run the firmware on an emulated board, and charge for its code."""
